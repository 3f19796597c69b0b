"""All that is estimated before sampling, and then taken as known."""
