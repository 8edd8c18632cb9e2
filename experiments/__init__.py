"""The simulation studies, real-data analyses and benchmarks: `python -m experiments --help`."""
