import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimobench.scoring.statistics.intervals import per_unit, rate_interval

TRIALS = 1500


def errors_of(kind, chance, channels, rate):
    """Errors among each channel's 16 vectors of 32 symbols, with the mean `rate`."""
    if kind == "independent":
        return chance.binomial(512, rate, channels)
    if kind == "fading":
        return chance.binomial(512, rate * chance.gamma(0.7, 1 / 0.7, channels))
    return chance.binomial(32 * chance.binomial(16, rate / 0.3, channels), 0.3)


@pytest.mark.parametrize("kind", ["independent", "fading", "bursts"])
@pytest.mark.parametrize(
    ("channels", "rate", "most"), [(256, 2e-2, 0.975), (2048, 1e-3, 0.975), (2048, 3e-5, 1), (16, 2e-2, 1)]
)
def test_intervals_cover_95_percent(kind, channels, rate, most):
    """With few errors or few channels they may cover more, and never less."""
    chance, sent = np.random.default_rng(0), np.full(channels, 512)
    intervals = np.array([rate_interval(errors_of(kind, chance, channels, rate), sent, 32) for _ in range(TRIALS)])
    covered = np.mean((intervals[:, 0] <= rate) & (rate <= intervals[:, 1]))
    assert 0.95 - 3 * np.sqrt(0.95 * 0.05 / TRIALS) < covered <= most


@given(st.lists(st.integers(0, 64), min_size=1, max_size=50))
def test_an_interval_holds_its_estimate_and_is_never_a_point(errors):
    low, high = rate_interval(np.array(errors), np.full(len(errors), 64), 4)
    assert 0 <= low <= np.mean(errors) / 64 <= high <= 1 and low < high


def test_copies_of_a_drop_add_no_confidence():
    errors, sent = errors_of("fading", np.random.default_rng(1), 100, 0.05), np.full(100, 512)
    units = np.repeat(np.arange(100), 5)
    copied = rate_interval(per_unit(units, errors[units]), per_unit(units, sent[units]), 32)
    assert copied == pytest.approx(rate_interval(errors, sent, 32), rel=1e-3)
