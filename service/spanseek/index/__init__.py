"""FAISS indexes over the codes. They are caches: the store can always rebuild them."""
