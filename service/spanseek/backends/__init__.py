"""The places where collections are kept. Each meets the protocols in `model/backend.py`."""
