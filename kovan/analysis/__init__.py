"""Statistics, plots and exports over finished runs. Internal."""
