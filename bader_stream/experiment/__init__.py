"""From a table and a sheet to a checked experiment."""
