"""The memory that grows with the number of libraries, beside the chains' state and Python's own 360 MB.

The peaks here are those of a whole process with one thread. `benchmarks/wide.py` measures them.
"""

from bader_stream.sampler import SEGMENT

_FLOAT_BYTES = 8
_CHECK_BYTES_PER_LIBRARY = 56_000
"""The checks after sampling hold a few copies of 2,000 genes. With 10,000 libraries they peaked at 847 MB, which is
49 kB for each. Reading peaked at 241 MB, size factors at 323, the noise trend at 352 and the report at 454."""
_MATRICES_WHILE_SAMPLING = 6
"""Of libraries × effects: two for least squares, two bases of the design, and two more with hidden factors. With a
block of 2,500 donors in 5,000 libraries, where each takes 100 MB, the start peaked at 1,206 MB. Of that, 490 MB were
the segment's."""
_MATRICES_OUTSIDE_SAMPLING = 7
"""The design's four bases, and three more while one is built. With a random intercept for those donors, the checks
peaked at 1,001 MB. With them as a block, the report peaked at 1,241."""


def start_bytes(libraries: int, state_bytes: int, offsets: bool, sampler: str = "fast") -> int:
    """What one thread holds to start a segment, where `state_bytes` is one gene's state in one chain.

    That is the segment's state twice, its counts twice, and any offsets three times. For 10,000 libraries it comes to
    656 MB, and the process peaked at 968. The paper's sampler starts a whole segment at once, with more copies.
    """
    tables = 5 if offsets or sampler == "paper" else 2
    return SEGMENT * (2 * state_bytes + tables * _FLOAT_BYTES * libraries)


def design_bytes(libraries: int, effects: int) -> int:
    """What each process that samples holds of a regression with so many `effects`, donors included."""
    return _MATRICES_WHILE_SAMPLING * _FLOAT_BYTES * libraries * effects


def outside_sampling_bytes(libraries: int, effects: int) -> int:
    """The most that any step before or after sampling holds."""
    return libraries * (_CHECK_BYTES_PER_LIBRARY + _MATRICES_OUTSIDE_SAMPLING * _FLOAT_BYTES * effects)
