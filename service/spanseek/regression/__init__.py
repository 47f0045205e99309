"""Ridge regression from subspaces, or from samples, to labels. Collections and tuning share it."""
