"""Test functions with known minima. Internal."""
