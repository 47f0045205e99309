"""The operations on collections, behind both the REST API and `spanseek.open`."""
