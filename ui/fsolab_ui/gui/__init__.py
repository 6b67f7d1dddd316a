"""The window. It drives a `Session` and reads a `Recording`, and has no science of its own."""
