"""Helpers that know nothing of genes: errors and their wording, messages, files, systems, Arrow and numba."""
