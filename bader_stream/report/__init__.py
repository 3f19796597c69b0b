"""Plots and the HTML page. Knows nothing of the samplers."""
