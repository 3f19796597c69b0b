"""From a formula or a matrix, and what is asked of it, to contrasts that can be fitted."""
