"""The SQL tables, and every change of state. Internal."""
