"""Reading a data folder beside its writer in another process, or with none."""
