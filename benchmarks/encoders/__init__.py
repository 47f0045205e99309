"""Pretrained models: their accuracy from files, their speed and their memory."""
