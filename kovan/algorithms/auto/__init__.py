"""`auto`: the default, which chooses and combines the other methods."""
