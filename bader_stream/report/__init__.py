"""The HTML page. Knows nothing of the samplers."""
