"""A live bench. The command line, the window and scripts all drive the same `Session`."""
