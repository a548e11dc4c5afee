"""Kovan's functions for Python programs, which `kovan` exports."""
