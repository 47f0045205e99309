"""Collections, search and voting: the one engine behind the REST API and `spanseek.open`."""
