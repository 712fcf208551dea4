"""The ray engine's elementary functions and random integers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mimobench.channels.portable import Purpose, words
from mimobench.channels.rays.elementary import arccos, cos_sin, exp, exp10, log, log10, normal_pair, uniform


def test_the_functions_are_as_close_to_the_c_librarys_as_they_say():
    turns = np.linspace(-3, 3, 24_001)
    assert np.abs(np.array(cos_sin(turns)) - [np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]).max() < 1e-12
    cosines = np.linspace(-1, 1, 20_001)
    assert np.abs(arccos(cosines) - np.arccos(cosines) / (2 * np.pi)).max() < 1e-9
    for limit, error in ((64, 1e-11), (200, 1e-5)):
        values = np.linspace(-limit, limit, 20_001)
        assert np.abs(exp(values) / np.exp(values) - 1).max() < error
    exponents = np.linspace(-10, 10, 20_001)
    assert np.abs(log(10**exponents) - exponents * np.log(10)).max() < 1e-11
    assert np.abs(log10(exp10(exponents)) - exponents).max() < 1e-11


def test_a_cosine_that_rounding_took_past_one_still_has_an_angle():
    assert arccos(np.array([1 + 1e-15, -1 - 1e-15])) == pytest.approx([0, 0.5], abs=1e-7)


def test_normal_pairs_are_normal_and_independent():
    first, second = normal_pair(*words(3, Purpose.RAYS, 0, 0, 0, 200_000).reshape(2, -1))
    for values in (first, second, (first + second) / 2**0.5):
        assert stats.kstest(values, "norm").pvalue > 1e-3


def test_the_extreme_words_give_finite_numbers():
    ends = np.array([0, 2**32 - 1], np.uint32)
    assert 0 < uniform(ends)[0] < uniform(ends)[1] < 1
    assert np.isfinite(normal_pair(ends, ends)).all()


@given(st.integers(0, 2**63 - 1), st.integers(0, 3), st.integers(0, 100), st.integers(1, 40))
def test_words_can_be_read_from_any_position(seed, stream, start, count):
    whole = words(seed, Purpose.LINKS, 7, stream, 0, start + count)
    assert np.array_equal(words(seed, Purpose.LINKS, 7, stream, start, count), whole[start:])


def test_no_two_purposes_share_a_number():
    assert len(Purpose) == len(Purpose.__members__)
