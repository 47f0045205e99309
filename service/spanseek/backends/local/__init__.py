"""The durable truth of each collection: records in SQLite, bases and codes in append-only files."""
