"""The sweep for genes whose means have blocks, covariates or hidden factors."""
