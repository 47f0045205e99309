"""The REST API: parse a request, call the engine, send the reply."""
