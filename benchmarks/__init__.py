"""Speed, memory and the full fault drills. Run `python -m benchmarks`."""
