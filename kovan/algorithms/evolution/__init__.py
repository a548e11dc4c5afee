"""Evolution strategies and differential evolution."""
