"""The one loop, and the two ways to drive it: in slices, and by ask and tell."""
