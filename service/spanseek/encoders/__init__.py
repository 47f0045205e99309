"""Pretrained models that turn pictures and sentences into vectors.

torch is imported only when something must be embedded, so a run that the cache serves is quick.
"""
