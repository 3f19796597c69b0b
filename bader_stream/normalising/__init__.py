"""Size factors."""
