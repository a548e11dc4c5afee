"""Measurements of speed, memory, quality and robustness. Run each as `python -m benchmarks.NAME`."""
