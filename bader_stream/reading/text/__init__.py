"""From bytes to rows of cells, and how numbers and names are spelled in them."""
