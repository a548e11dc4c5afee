"""Measurements of speed, quality and robustness. Run each as `python -m benchmarks.NAME`."""
