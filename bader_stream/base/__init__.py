"""Helpers that know nothing of genes: errors and their wording, messages, files, tasks, systems and Arrow."""
