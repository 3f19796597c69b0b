"""The vector maths and random numbers against numpy and scipy."""

import numba
import numpy as np
import pytest
from scipy import stats

from bader_stream.jit.decorators import inline
from bader_stream.sampler.vector import maths, random
from bader_stream.sampler.vector.lanes import LANES, as_floats, rows_of


def apply(function, x):
    @numba.njit
    def loop(values):
        rows = rows_of(values)
        for index in range(len(values) // LANES):
            rows[index] = function(rows[index])

    values = np.resize(x, -(-len(x) // LANES) * LANES).astype(np.float32)
    loop(values)
    return values[: len(x)].astype(float)


def streams(seed=0):
    return np.ascontiguousarray(random.new_streams(np.random.default_rng(seed), LANES).T)


def draw(function, count, state=None):
    @numba.njit
    def loop(state, out):
        for index in range(len(out)):
            rows_of(out)[index] = function(rows_of(state))

    out = np.empty((count // LANES, LANES), np.float32)
    loop(streams() if state is None else state, out)
    return out


def test_exp():
    x = np.linspace(-80, 80, 400_001).astype(np.float32)
    np.testing.assert_allclose(apply(maths.exp, x), np.exp(x.astype(float)), rtol=2e-7)
    far = apply(maths.exp, np.array([-np.inf, -1e30, 1e30, np.inf]))
    np.testing.assert_allclose(far, np.exp([-80, -80, 80, 80]), rtol=2e-7)


def test_log():
    x = np.concatenate([np.geomspace(2e-38, 3e38, 400_001), 1 + np.linspace(-0.4, 0.5, 100_001)]).astype(np.float32)
    np.testing.assert_allclose(apply(maths.log, x), np.log(x.astype(float)), rtol=4e-7)


def test_remainder_keeps_its_relative_accuracy_near_zero():
    size = np.geomspace(1e-9, 40, 100_001)
    x = np.concatenate([-size, size]).astype(np.float32).astype(float)
    series = x**3 / 6 * (1 + x / 4 + x**2 / 20 + x**3 / 120)
    exact = np.where(np.abs(x) < 0.01, series, np.expm1(x) - x - x**2 / 2)
    np.testing.assert_allclose(apply(maths.exp_remainder, x), exact, rtol=3e-5)


def test_scaled_tail():
    z = np.linspace(0, 12, 10_001).astype(np.float32).astype(float)
    np.testing.assert_allclose(apply(maths.scaled_tail, z) * np.exp(-(z**2) / 2), stats.norm.sf(z), rtol=0, atol=4e-7)


def test_sine():
    x = np.linspace(-np.pi / 2, np.pi / 2, 100_001).astype(np.float32)
    np.testing.assert_allclose(apply(maths.sine, x), np.sin(x.astype(float)), rtol=3e-7)


def test_bits_follow_the_definition_of_xoshiro128_plus_plus():
    state = streams()
    s = [int(word) for word in state.view(np.uint32)[:, 3]]
    expected = []

    def rotate(x, k):
        return (x << k | x >> 32 - k) % 2**32

    for _ in range(100):
        expected.append((rotate((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32)
        shifted = (s[1] << 9) % 2**32
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            s[target] ^= s[source]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 11)
    found = draw(inline(lambda stream: as_floats(random.random_bits(stream))), 100 * LANES, state)
    assert found.view(np.uint32)[:, 3].tolist() == expected


DISTRIBUTIONS = {
    "uniform": (random.uniform, stats.uniform()),
    "log_uniform": (inline(lambda stream: -random.log_uniform(stream)), stats.expon()),
    "first normal": (random.normal, stats.norm()),
    "second normal": (inline(lambda stream: random.normal_pair(stream)[1]), stats.norm()),
    "student": (random.student_t4, stats.t(4)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_distribution_into_the_tails(name):
    function, exact = DISTRIBUTIONS[name]
    values = draw(function, 2**25).ravel()
    assert np.isfinite(values).all()
    tail = np.geomspace(1e-6, 0.01, 9)
    levels = np.concatenate([[0], tail, np.linspace(0.02, 0.98, 49), 1 - tail[::-1], [1]])
    observed, _ = np.histogram(values, exact.ppf(levels))
    assert stats.chisquare(observed, np.diff(levels) * len(values)).pvalue > 1e-3


@pytest.mark.slow
def test_normals_are_independent_within_a_pair_across_lanes_and_in_time():
    first = draw(random.normal, 2**22).astype(float)
    second = draw(DISTRIBUTIONS["second normal"][0], 2**22).astype(float)
    for a, b in ((first, second), (first[:, 1:], first[:, :-1]), (first[1:], first[:-1])):
        cells = np.histogram2d(stats.norm.cdf(a.ravel()), stats.norm.cdf(b.ravel()), 16, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("word", [0, 1, 2**31, 2**32 - 1])
def test_extreme_bits_give_finite_values(word):
    # From (0, 0, 0, d), the first output is d rotated by 7.
    state = np.zeros((4, LANES), np.uint32)
    state[3] = (word >> 7 | word << 25) % 2**32
    assert 0 < draw(random.uniform, LANES, state.copy().view(np.float32))[0, 0] < 1
    for function in (random.log_uniform, random.normal, random.student_t4):
        assert np.isfinite(draw(function, LANES, state.copy().view(np.float32))).all()
