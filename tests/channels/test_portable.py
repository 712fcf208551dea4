import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mimobench.channels.noises import NOISES
from mimobench.channels.portable import Purpose, log, normals


@given(st.floats(1e-300, 1e300))
def test_log_matches_the_c_library(value):
    assert log(np.array([value]))[0] == pytest.approx(np.log(value), rel=1e-14, abs=1e-15)


@pytest.mark.parametrize(
    ("kind", "law"),
    [("gaussian", stats.norm()), ("student-t", stats.t(3, scale=3**-0.5)), ("laplace", stats.laplace(scale=0.5**0.5))],
)
def test_noise_follows_its_law_at_unit_variance(kind, law):
    assert law.var() == pytest.approx(1)
    values = NOISES[kind].draw(normals(5, Purpose.NOISE, 0, 200_000 * NOISES[kind].normals).reshape(200_000, -1).T)
    assert stats.kstest(values, law.cdf).pvalue > 1e-3


@given(st.integers(0, 2**63 - 1), st.integers(1, 300), st.integers(1, 300))
def test_a_short_draw_is_a_prefix_of_a_long_one(seed, count, more):
    assert np.array_equal(normals(seed, Purpose.NOISE, 3, count), normals(seed, Purpose.NOISE, 3, count + more)[:count])


def test_streams_are_uncorrelated():
    keys = [(1, Purpose.NOISE, 0), (2, Purpose.NOISE, 0), (1, Purpose.CHANNEL, 0), (1, Purpose.NOISE, 1)]
    correlations = np.corrcoef([normals(*key, 40_000) for key in keys]) - np.eye(4)
    assert np.abs(correlations).max() < 4 / 200
