"""From a formula or a matrix, and what is asked of it, to questions that can be fitted."""
