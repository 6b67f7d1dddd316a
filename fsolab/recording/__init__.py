"""The HDF5 recording: writing it, reading it, and rescuing it."""
