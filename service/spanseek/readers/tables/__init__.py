"""Tables of every format: which columns hold the numbers, and which rows form a set."""
