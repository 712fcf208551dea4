"""The rays of the tapped delay lines: TR 38.901's clause 7.7.2, with antennas that fade independently.

A tap is twenty rays with Gaussian gains, one from a random direction in each twentieth of a half circle. So it is
Rayleigh, and its mean correlation over time is Jakes's.

Most sets need only the sum of all the rays, at the carrier in the first symbol. So that is drawn first, as one Gaussian
for each antenna, and the rays are then drawn given their sum.
"""

import math

import numpy as np

from mimobench.channels.portable import Purpose
from mimobench.channels.rays.elementary import cos_sin, normal_pair, uniform
from mimobench.channels.rays.grid import Grid
from mimobench.channels.rays.line_tables import TDL_PROFILES
from mimobench.channels.rays.lines import profile_table
from mimobench.channels.rays.links import Links
from mimobench.channels.rays.settings import TappedLine
from mimobench.channels.rays.synthesis import FIRST_GAIN, SYMBOL_STEP, Rays, empty_rays
from mimobench.channels.rays.tracing import RAYS
from mimobench.kernels.cache import kernel

_DIRECT_DOPPLER = 0.7  # of the greatest shift


def draw_rays(model: TappedLine, links: Links, antennas: int, grid: Grid) -> Rays:
    """Every antenna is a port, with a gain of its own. Ray 0 is the direct path."""
    profiles = [TDL_PROFILES[name] for name in model.profiles]
    chosen = links.in_turn(len(profiles))
    table = profile_table(profiles)[chosen]
    direct_powers = table[:, 0, 1]

    words = links.words(Purpose.LINKS, 1 + 3 * antennas)
    phase_words, *sum_words = np.split(words[:, 1:], 3, -1)
    direct = np.stack(cos_sin(uniform(phase_words)), 1) * np.sqrt(direct_powers)[:, None, None]
    sums = np.stack(normal_pair(*sum_words), 1) * np.sqrt(0.5 - 0.5 * direct_powers)[:, None, None]
    if grid.elements == 1:
        return _one_ray(direct + sums)

    taps = table.shape[1]
    count = (taps - 1) * RAYS
    rays = empty_rays(len(links), antennas, 1 + count, taps)
    rays.tap_counts[:] = taps
    rays.tap_edges[:, 1:] = 1 + RAYS * np.arange(taps)
    nanoseconds = np.array([1.0 if profile.is_fixed else model.delay_spread for profile in profiles])
    rays.delays[:] = table[..., 0] * (nanoseconds[chosen] * 1e-9)[:, None]

    ray_words = links.words(Purpose.RAYS, (1 + 2 * antennas) * count).reshape(len(links), -1, count)
    directions = (np.arange(count) % RAYS + uniform(ray_words[:, 0])) / (2 * RAYS)
    shifts = np.insert(cos_sin(directions)[0], 0, _DIRECT_DOPPLER, axis=1)
    steps = links.dopplers(model.speeds, model.carrier, words[:, 0]) * grid.symbol_seconds
    rays.phasors[:, :, SYMBOL_STEP, : 1 + count] = np.stack(cos_sin(shifts * steps[:, None]), 1)
    rays.phasors[:, :, FIRST_GAIN:, 0] = direct
    _draw_gains(np.repeat(table[:, 1:, 1] / RAYS, RAYS, axis=1), sums, ray_words, rays.phasors)
    return rays


def _one_ray(gains: np.ndarray) -> Rays:
    rays = empty_rays(len(gains), gains.shape[-1], rays=1, taps=1)
    rays.tap_counts[:] = 1
    rays.tap_edges[:, 1] = 1
    rays.phasors[:, :, FIRST_GAIN:, 0] = gains
    return rays


@kernel
def _draw_gains(powers: np.ndarray, sums: np.ndarray, words: np.ndarray, phasors: np.ndarray) -> None:
    """Draw each ray freely, and then share out what their sum lacks in proportion to their powers.

    That leaves them independent Gaussians, since the wanted sum has the law of the free one.
    """
    links, count = powers.shape
    real = np.empty(count)
    imag = np.empty(count)
    for link in range(links):
        total_power = 0.0
        for ray in range(count):
            total_power += powers[link, ray]
        for antenna in range(sums.shape[2]):
            for ray in range(count):
                real[ray], imag[ray] = normal_pair(words[link, 1 + 2 * antenna, ray], words[link, 2 + 2 * antenna, ray])
            lacking_real = sums[link, 0, antenna]
            lacking_imag = sums[link, 1, antenna]
            for ray in range(count):
                deviation = math.sqrt(0.5 * powers[link, ray])
                real[ray] *= deviation
                imag[ray] *= deviation
                lacking_real -= real[ray]
                lacking_imag -= imag[ray]
            for ray in range(count):
                share = powers[link, ray] / total_power
                phasors[link, 0, FIRST_GAIN + antenna, 1 + ray] = real[ray] + share * lacking_real
                phasors[link, 1, FIRST_GAIN + antenna, 1 + ray] = imag[ray] + share * lacking_imag
