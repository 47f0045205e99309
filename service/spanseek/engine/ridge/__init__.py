"""The ridge classifier of a collection. A fit is a cache, which each process makes for itself."""
