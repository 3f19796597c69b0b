"""What a sample sheet says: which libraries its rows are, their groups, blocks and donors, and the design."""
