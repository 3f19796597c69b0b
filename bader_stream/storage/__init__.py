"""Where a run lies: one small interface, `location.Location`, with a local and a remote side."""
