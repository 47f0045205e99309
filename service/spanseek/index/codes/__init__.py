"""Codes in FAISS: an index that stops by statistics. The store can always rebuild it."""
