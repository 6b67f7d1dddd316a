"""Pictures of the data. Live and replay feed the same ones."""
