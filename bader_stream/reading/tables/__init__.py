"""The kinds of table that the formats build on."""
