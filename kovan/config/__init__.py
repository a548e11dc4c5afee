"""How a process is set up: its settings, its logs and its machine."""
