"""Measuring how a bench differs from its file, and keeping the result."""
