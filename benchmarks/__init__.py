"""Speed, memory and accuracy, measured on simulated data. ``python -m benchmarks --help``."""
