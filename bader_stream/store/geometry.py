"""The shapes of the store's chunk files."""

_VALUES_PER_CHUNK = 2**18
_NARROWEST, _WIDEST, _COLUMNS = 1024, 16384, 256


def column_width(genes: int) -> int:
    """Genes in one file of draws: few enough to read one gene cheaply, and enough to keep the files countable."""
    width = _NARROWEST
    while width < _WIDEST and genes > width * _COLUMNS:
        width *= 2
    return width


def chunk_depth(genes: int) -> int:
    """Draws in one such file."""
    return _VALUES_PER_CHUNK // column_width(genes)


def rows_per_chunk(libraries: int) -> int:
    """Genes in one file of counts or of names."""
    return min(max(_VALUES_PER_CHUNK // libraries // 1024 * 1024, 256), 32768)
