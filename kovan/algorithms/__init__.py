"""Optimization methods, one family a file. Internal."""
