"""What can be asked for: descriptions of algorithms and benchmarks, and ready-made specs."""
