"""The shapes of the store's chunk files.

Draws are cut along the genes into columns, and each column along the draws into files. The sizes here are judgements:
larger files are fewer, and smaller ones make one gene cheaper to read.
"""

# 1 MiB of float32, before compression.
_VALUES_PER_CHUNK = 2**18
# A column holds whole segments of the sampler, which have 1,024 genes.
_NARROWEST_COLUMN = 1024
# Leaves 16 draws in a file.
_WIDEST_COLUMN = 16384
# Columns widen to keep within this number. A worker takes whole columns, so it also bounds the useful workers.
_MOST_COLUMNS = 256
# These bound the files' number for thousands of libraries, and the size of a file of names for very few.
_FEWEST_ROWS = 256
_MOST_ROWS = 32768


def column_width(genes: int) -> int:
    """Genes in one file of draws: few enough to read one gene cheaply, and enough to keep the files countable."""
    width = _NARROWEST_COLUMN
    while width < _WIDEST_COLUMN and genes > width * _MOST_COLUMNS:
        width *= 2
    return width


def column_count(genes: int) -> int:
    return -(-genes // column_width(genes))


def chunk_depth(genes: int) -> int:
    """Draws in one such file."""
    return _VALUES_PER_CHUNK // column_width(genes)


def rows_per_chunk(libraries: int) -> int:
    """Genes in one file of counts or of names."""
    rows = _VALUES_PER_CHUNK // libraries
    rounded_down = rows // 1024 * 1024
    return min(max(rounded_down, _FEWEST_ROWS), _MOST_ROWS)
