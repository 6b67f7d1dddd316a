"""Reading other programs' files: data to estimate from, and waveforms for plans."""
