import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimobench.kernels.logarithms import log, rough_exp2
from mimobench.kernels.selection import append_below, threshold
from mimobench.kernels.shuffles import transpose
from mimobench.kernels.simd import LANES, address, load, store

MOST = np.float32(1e29)


@numba.njit
def chosen(values, keep, least, guess, out):
    limit = threshold(address(values), len(values), keep, least, guess, MOST)
    count = np.intp(0)
    for at in range(0, len(values), LANES):
        count = append_below(out, count, address(values) + at, limit, at)
    return count


@given(
    st.integers(1, 12), st.integers(1, 15), st.sampled_from([0, 1e-9, 1, 1e9]), st.integers(0, 3), st.integers(0, 99)
)
def test_the_least_values_are_picked_from_any_guess_and_with_ties(groups, sixteenths, reach, digits, seed):
    values = np.random.default_rng(seed).normal(size=groups * LANES).round(digits).astype(np.float32)
    keep = groups * sixteenths
    out = np.zeros(len(values) + LANES, np.uint32)
    count = chosen(values, keep, values.min(), np.float32(values.min() + reach), out)
    assert out[:count].tolist() == np.flatnonzero(values <= np.sort(values)[keep - 1]).tolist()


@numba.njit
def transposed(source, out):
    transpose(address(out), out.shape[1], address(source), source.shape[1], source.shape[0], source.shape[1])


@pytest.mark.parametrize("shape", [(1, 1), (7, 20), (8, 8), (16, 30), (13, 9)])
def test_transposing(shape):
    source = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    out = np.zeros(shape[::-1], np.float32)
    transposed(source, out)
    assert np.array_equal(out, source.T)


@numba.njit
def powers_and_their_logarithms(exponents, powers, logarithms):
    for at in range(0, len(exponents), LANES):
        store(address(powers), at, rough_exp2(load(address(exponents), at)))
        store(address(logarithms), at, log(load(address(powers), at)))


def test_powers_and_logarithms_are_as_exact_as_they_say():
    exponents = np.linspace(-100, 100, 1000 * LANES, dtype=np.float32)
    powers, logarithms = np.empty((2, len(exponents)), np.float32)
    powers_and_their_logarithms(exponents, powers, logarithms)
    np.testing.assert_allclose(powers, 2 ** exponents.astype(float), rtol=6e-5)
    np.testing.assert_allclose(logarithms, np.log(powers.astype(float)), rtol=2e-7, atol=1e-7)
