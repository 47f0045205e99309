"""The durable truth of each collection: records in SQLite, and rows in append-only files."""
