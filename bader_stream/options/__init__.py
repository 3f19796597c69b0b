"""Every option, declared once, and what a run makes of them. Imports nothing heavy."""
