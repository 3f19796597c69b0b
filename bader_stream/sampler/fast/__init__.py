"""The default sampler. `sweep.py` lists its moves in order; docs/samplers.md derives them."""
