"""NI-DAQmx: analog inputs as the source, and analog outputs as an actuator."""
