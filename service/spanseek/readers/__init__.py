"""Users' files as sets of vectors, for the command line, the console and `spanseek.read`."""
