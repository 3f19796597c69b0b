"""What warns or suggests, before sampling or after it. No check changes a number."""
