"""A run as people are shown it: its words, and what the plots and the report have in common."""
