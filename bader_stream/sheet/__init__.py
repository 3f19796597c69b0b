"""What a sample sheet says: which libraries its rows are, and which columns can be blocks or donors."""
