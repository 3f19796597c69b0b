"""The model: priors, hyperparameter updates and simulation. Knows nothing of dask, zarr or files."""
