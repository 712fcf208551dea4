"""TDL and CDL against their closed forms."""

import numpy as np
import pytest
from scipy import constants, special, stats

from mimobench.channels.models.cdl import CDL
from mimobench.channels.models.tdl import TDL
from mimobench.channels.rays.grid import Grid
from mimobench.channels.rays.line_tables import CDL_PROFILES, TDL_PROFILES

SPEED = 30
GRID = Grid(symbols=4, subcarriers=4, symbol_seconds=5e-4, spacing_hz=900e3)
# The greatest Doppler phase in each symbol, and each subcarrier's frequency above the first.
DOPPLER_PHASES = 2 * np.pi * SPEED * 3.5e9 / constants.c * GRID.symbol_seconds * np.arange(GRID.symbols)
HERTZ = GRID.spacing_hz * np.arange(GRID.subcarriers)
OFFSETS = np.outer([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]).ravel()


def assert_mean(samples, expected):
    """Within 4.5 standard errors. The samples are independent along the first axis."""
    errors = samples.std(0) / np.sqrt(len(samples))
    assert errors.max() < 0.04
    assert (np.abs(samples.mean(0) - expected) <= 4.5 * errors + 1e-5).all()


def users_of(model, rx, count, grid=GRID):
    """(users, symbols, subcarriers, rx), at unit power."""
    return np.moveaxis(model.response(5, range(1), rx, count, grid)[0], -1, 0) * np.sqrt(rx)


def delays_and_powers(profile):
    delays, decibels = np.transpose(profile.rows)[:2]
    return delays, 10 ** (decibels / 10) / np.sum(10 ** (decibels / 10))


@pytest.mark.parametrize("name", TDL_PROFILES)
def test_a_profile_has_the_delay_spread_that_it_is_named_for(name):
    delays, powers = delays_and_powers(TDL_PROFILES[name])
    spread = np.sqrt(powers @ delays**2 - (powers @ delays) ** 2)
    assert spread == pytest.approx(int(name[1:] or 1), rel=0.01)


@pytest.mark.parametrize("name", TDL_PROFILES)
def test_tdl_has_jakess_correlation_in_time_and_its_taps_in_frequency(name):
    profile = TDL_PROFILES[name]
    delays, powers = delays_and_powers(profile)
    seconds = delays * (1e-9 if profile.is_fixed else 150e-9)
    in_time = np.tile(special.j0(DOPPLER_PHASES), (len(delays), 1)).astype(complex)
    if profile.has_direct_path:
        in_time[0] = np.exp(0.7j * DOPPLER_PHASES)
    expected = np.einsum("p,pt,pf->tf", powers, in_time, np.exp(-2j * np.pi * np.outer(seconds, HERTZ)))
    H = users_of(TDL(profile=name, speed=SPEED, delay_spread=None if profile.is_fixed else 150), 8, 800)
    assert_mean((H * H[:, :1, :1].conj()).mean(-1), expected)
    # The antennas are uncorrelated, even on a direct path, and the power is the same everywhere.
    assert_mean((H[..., 1:] * H[..., :1].conj()).mean((1, 2)), 0)
    assert_mean((np.abs(H) ** 2).mean(-1), 1)


@pytest.mark.parametrize("name", ["A", "C300", "D"])
def test_tdl_fades_as_rayleigh_or_rice_at_every_point(name):
    direct = delays_and_powers(TDL_PROFILES[name])[1][0] if TDL_PROFILES[name].has_direct_path else 0
    scale = np.sqrt((1 - direct) / 2)
    H = users_of(TDL(profile=name, speed=SPEED), 16, 200)
    for point in (H[:, 0, 2], H[:, 3, 0]):
        assert stats.kstest(np.abs(point).ravel(), stats.rice(np.sqrt(direct) / scale, scale=scale).cdf).pvalue > 1e-3


def test_users_take_profiles_and_speeds_in_turn():
    H = users_of(TDL(profile="A30,C300", speed="0,0,30"), 64, 6)
    assert list(np.abs(H[:, 3] - H[:, 0]).max((1, 2)) > 0) == [False, False, True] * 2
    assert list((np.abs(H[:, 0, 1] - H[:, 0, 0]) ** 2).mean(-1) > 0.25) == [False, True] * 3


def test_a_range_of_speeds_is_uniform():
    H = users_of(TDL(profile="A30", speed=f"0:{SPEED}"), 8, 1000)
    expected = special.j0(np.outer(DOPPLER_PHASES, np.linspace(0.0005, 0.9995, 1000))).mean(1)
    assert_mean((H * H[:, :1].conj()).mean((2, 3)), expected)


def cdl_correlation(profile, turn, rows, columns):
    """With the first antenna, symbol and subcarrier, over all couplings of the rays: (t, f, ports, columns, rows)."""
    delays, powers = delays_and_powers(profile)
    spreads = np.tile(profile.ray_spreads, (len(delays), 1))
    leaks = np.full(len(delays), 10 ** (-profile.xpr_db / 10))
    if profile.has_direct_path:
        spreads[0] = leaks[0] = 0
    aod, zod, _, zoa = np.array(profile.rows).T[2:, :, None] + spreads.T[:, :, None] * OFFSETS
    aod, zod = (aod[:, :, None] + turn + 180) % 360 - 180, zod[:, None, :]
    gains = 10 ** (-np.minimum(12 * (aod / 65) ** 2 + 12 * ((zod - 90) / 65) ** 2, 30) / 10)
    across = np.exp(1j * np.pi * np.multiply.outer(np.sin(np.radians(zod)) * np.sin(np.radians(aod)), range(columns)))
    down = np.exp(-1j * np.pi * np.multiply.outer(np.cos(np.radians(zod[:, 0])), range(rows)))
    in_space = np.einsum("paz,pazc,pzr->pcr", gains, across, down)
    # A uniform heading makes each ray's mean a Bessel function.
    in_time = special.j0(np.multiply.outer(np.sin(np.radians(zoa)), DOPPLER_PHASES)).mean(1)
    in_frequency = np.exp(-2j * np.pi * np.outer(delays * 150e-9, HERTZ))
    in_ports = np.stack([1 + leaks, 1 - leaks], 1)
    total = np.einsum("p,pt,pf,po,pcr->tfocr", powers, in_time, in_frequency, in_ports, in_space, optimize=True)
    return total / total.flat[0]


@pytest.mark.parametrize("sector", [0, 120])
@pytest.mark.parametrize("name", CDL_PROFILES)
def test_cdl_has_the_correlations_of_its_table(name, sector):
    turns = np.unique(sector * np.linspace(-0.4875, 0.4875, 40))
    expected = np.mean([cdl_correlation(CDL_PROFILES[name], turn, 2, 3) for turn in turns], 0)
    model = CDL(profile=name, array="2x3", speed=SPEED, delay_spread=150, sector=sector)
    H = np.moveaxis(model.response(5, range(2), 12, 1024, GRID), -1, 1).reshape(-1, *expected.shape) * np.sqrt(12)
    assert_mean(H * H[:, :1, :1, :1, :1, :1].conj(), expected)


def test_cdl_has_unit_mean_power_on_a_single_polarised_array_too():
    H = users_of(CDL(profile="A,D", polarization="single", sector=360), 4, 1024, Grid())
    assert_mean((np.abs(H) ** 2).mean(-1), 1)
