"""The indexes that a writer keeps over the stored rows. All their files are caches."""
