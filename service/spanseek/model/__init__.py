"""What every backend and the engine share: records, rows, filters, settings and protocols."""
