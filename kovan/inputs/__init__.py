"""What every part of a request is built from, and how a mistake in one is reported."""
