"""The published swarm methods."""
