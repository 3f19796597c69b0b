"""What several test modules share. Pytest puts `tests` on the path, so this is imported as `support`."""
