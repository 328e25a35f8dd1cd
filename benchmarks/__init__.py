"""Speed and memory, beside peers in the same run. See `python -m benchmarks --help`."""
