"""The memory that is allowed for wide tables covers what they take."""

import re
import tracemalloc

import numpy as np
import pytest

from bader_stream.base.errors import InputError
from bader_stream.engine import footprint
from bader_stream.engine.plan import Size, make_plan
from bader_stream.model.design import Design
from bader_stream.model.noise import NoiseTrend
from bader_stream.options.declared import ChainOptions, Resources
from bader_stream.options.settings import Settings
from bader_stream.sampler import SEGMENT
from bader_stream.sampler.fast.rows import Layout
from bader_stream.sampler.fast.start import Starter
from bader_stream.sampler.sizes import state_bytes


@pytest.mark.parametrize("offsets", [False, True])
def test_starting_a_segment_takes_no_more_than_is_allowed(offsets):
    libraries = 3000
    groups = Design.of_two_groups(libraries // 2, np.ones(libraries))
    design = Design(
        groups.size_factors,
        groups.tested,
        offsets=offsets,
        two_groups=True,
        shared_dispersion=True,
        noise=NoiseTrend([-2.0], 1.0),
    )
    counts = np.full((SEGMENT, libraries), 50)
    factors = np.ones(counts.shape) if offsets else None
    tracemalloc.start()
    try:
        Starter(design, Layout(libraries, 0, offsets)).rows_for(counts, factors, 1, np.random.default_rng(0))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    state = state_bytes("fast", libraries, offsets=offsets)
    # The caller holds the segment's state and the counts.
    assert peak + SEGMENT * state + counts.nbytes < footprint.start_bytes(libraries, state, offsets) + 50e6


def test_a_refusal_names_the_least_memory_that_serves():
    size = Size(2500, 2500, libraries=5000, effects=2502, random=True)

    def plan(megabytes):
        return make_plan(size, Settings.of(ChainOptions()), Resources(memory=f"{megabytes}MB"))

    with pytest.raises(InputError, match="The 1,000 MB of") as refusal:
        plan(1000)
    needed = int(re.findall(r"at least ([\d,]+) MB", str(refusal.value))[0].replace(",", ""))
    # Such a run peaked at 1,120 MB.
    assert 1120e6 < plan(needed).memory <= needed * 1e6
    with pytest.raises(InputError, match=f"The {needed - 1:,} MB of .* at least {needed:,} MB"):
        plan(needed - 1)
