"""The mock bench: one simulated world behind a DAQ, a mirror and a stage."""
