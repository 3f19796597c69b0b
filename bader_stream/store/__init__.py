"""The zarr layout of a run, its commits and its format version. Knows nothing of the formulas."""
