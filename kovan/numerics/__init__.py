"""Compiled building blocks shared by algorithms and problems. Internal."""
