"""Runs the chains: the plan, the iteration loop and the threads. Knows nothing of the formulas."""
