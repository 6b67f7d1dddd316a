"""Drivers for the DAQ, the mirror and the stage; the mock bench; wire emulators."""
