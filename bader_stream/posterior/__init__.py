"""Summaries and diagnostics of a stored run. Knows nothing of the samplers."""
