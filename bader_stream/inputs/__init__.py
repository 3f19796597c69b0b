"""Users' files and objects, turned into checked counts and a design. Knows nothing of sampling."""
