"""What the SDK and the service agree on: the models, the table of routes and the limits.

The models in `requests` and `replies`, the routes in `routes` and `limits.Limits` are public. They
change only as the REST API does. The other modules hold what those are built from.
"""
