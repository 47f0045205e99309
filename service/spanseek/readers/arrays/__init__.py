"""Files of named arrays: which array holds the sets, along which axes, and with which labels."""
