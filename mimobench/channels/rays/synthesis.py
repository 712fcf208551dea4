"""Sum rays into taps for each antenna and symbol, and taps into subcarriers."""

from typing import NamedTuple

import numpy as np

from mimobench.channels.rays.elementary import cos_sin, inlined
from mimobench.channels.rays.grid import Grid
from mimobench.channels.rays.lanes import matrix_product, multiply
from mimobench.channels.rays.panel import Panel
from mimobench.kernels.cache import kernel
from mimobench.kernels.simd import LANES, aligned_zeros, padded

# The rows of `Rays.phasors`. A step is the factor from one symbol, row or column to the next.
SYMBOL_STEP = 0
ROW_STEP = 1
COLUMN_STEP = 2
FIRST_GAIN = 3


class Rays(NamedTuple):
    """The rays of some links. A tap is a run of rays with one delay."""

    phasors: np.ndarray  # float32 (links, real and imaginary, three steps and then each port's gain, rays)
    tap_counts: np.ndarray  # (links,)
    tap_edges: np.ndarray  # (links, taps + 1): tap n has the rays from edge n up to edge n + 1
    delays: np.ndarray  # (links, taps), in seconds


def empty_rays(links: int, ports: int, rays: int, taps: int) -> Rays:
    """With room for that many rays and taps in each link."""
    return Rays(
        np.zeros((links, 2, FIRST_GAIN + ports, padded(rays)), np.float32),
        np.zeros(links, np.int64),
        np.zeros((links, taps + 1), np.int64),
        np.zeros((links, taps)),
    )


class _Workspace(NamedTuple):
    """Each array has its real and imaginary parts on the first axis. Antennas run by row, then port, then column."""

    across: np.ndarray  # (rays, ports * columns): each ray's gains along the top row
    down: np.ndarray  # (rows, rays): the factor from there to each row, in the present symbol
    taps: np.ndarray  # (taps, symbols * antennas)
    rotations: np.ndarray  # (subcarriers, taps)
    spectra: np.ndarray  # (users, subcarriers * symbols * antennas)


def synthesize(rays: Rays, panel: Panel, grid: Grid, powers: np.ndarray | None, out: np.ndarray) -> None:
    """Fill `out` (drops, symbols, subcarriers, antennas, users) from its links' rays, whose gains are used up.

    `powers` is each link's mean power on one antenna, which is scaled to 1 / antennas. If None, it is measured.
    """
    antennas, users = out.shape[-2:]
    most_rays = rays.phasors.shape[-1]
    most_taps = rays.delays.shape[-1]
    work = _Workspace(
        aligned_zeros(2, most_rays, padded(panel.ports * panel.columns)),
        aligned_zeros(2, panel.rows, most_rays),
        aligned_zeros(2, most_taps, padded(grid.symbols * antennas) + LANES),
        aligned_zeros(2, grid.subcarriers, most_taps),
        aligned_zeros(2, users, padded(grid.elements * antennas) + LANES),
    )
    for drop in range(len(out)):
        first = drop * users
        _fill_spectra(rays, first, panel.columns, grid.symbols, grid.spacing_hz, work)
        if powers is None:
            link_powers = _mean_powers(work.spectra, grid.subcarriers, grid.symbols * antennas)
        else:
            link_powers = powers[first : first + users]
        scales = np.float32(1.0 / np.sqrt(antennas * link_powers))
        _arrange(work.spectra, scales, panel.rows, out[drop].view(np.float32))


@inlined
def _steer(phasors: np.ndarray, count: int, columns: int, across: np.ndarray, down: np.ndarray) -> None:
    for port in range(phasors.shape[1] - FIRST_GAIN):
        gain = FIRST_GAIN + port
        for antenna in range(port * columns, (port + 1) * columns):
            for ray in range(count):
                across[0, ray, antenna] = phasors[0, gain, ray]
                across[1, ray, antenna] = phasors[1, gain, ray]
            multiply(phasors, gain, gain, phasors, COLUMN_STEP, count)
    for ray in range(count):
        down[0, 0, ray] = 1.0
        down[1, 0, ray] = 0.0
    for row in range(1, down.shape[1]):
        multiply(down, row - 1, row, phasors, ROW_STEP, count)


@kernel
def _fill_spectra(rays: Rays, first: int, columns: int, symbols: int, spacing_hz: float, work: _Workspace) -> None:
    across, down, taps, rotations, spectra = work
    rows = down.shape[1]
    width = (rays.phasors.shape[2] - FIRST_GAIN) * columns
    subcarriers = rotations.shape[1]
    for user in range(spectra.shape[1]):
        phasors = rays.phasors[first + user]
        tap_count = rays.tap_counts[first + user]
        edges = rays.tap_edges[first + user]
        delays = rays.delays[first + user]
        _steer(phasors, edges[tap_count], columns, across, down)
        for symbol in range(symbols):
            for tap in range(tap_count):
                matrix_product(down, across, edges[tap], edges[tap + 1], width, taps, tap, symbol * rows * width)
            for row in range(rows):
                multiply(down, row, row, phasors, SYMBOL_STEP, edges[tap_count])
        for subcarrier in range(subcarriers):
            hertz = (subcarrier - subcarriers // 2) * spacing_hz
            for tap in range(tap_count):
                rotations[0, subcarrier, tap], rotations[1, subcarrier, tap] = cos_sin(-hertz * delays[tap])
        matrix_product(rotations, taps, 0, tap_count, symbols * rows * width, spectra, user, 0)


@kernel
def _mean_powers(spectra: np.ndarray, subcarriers: int, width: int) -> np.ndarray:
    powers = np.zeros(spectra.shape[1])
    for user in range(len(powers)):
        totals = np.zeros(width)
        for subcarrier in range(subcarriers):
            real = spectra[0, user, subcarrier * width :]
            imag = spectra[1, user, subcarrier * width :]
            for index in range(width):
                totals[index] += real[index] * real[index] + imag[index] * imag[index]
        for index in range(width):
            powers[user] += totals[index]
        powers[user] /= subcarriers * width
    return powers


@kernel
def _arrange(spectra: np.ndarray, scales: np.ndarray, rows: int, out: np.ndarray) -> None:
    """Scale the spectra into `out` (symbols, subcarriers, antennas, each user's real and imaginary part)."""
    symbols, subcarriers, antennas, _ = out.shape
    index = 0
    for subcarrier in range(subcarriers):
        for symbol in range(symbols):
            for row in range(rows):
                for antenna in range(row, antennas, rows):
                    for user in range(len(scales)):
                        out[symbol, subcarrier, antenna, 2 * user] = spectra[0, user, index] * scales[user]
                        out[symbol, subcarrier, antenna, 2 * user + 1] = spectra[1, user, index] * scales[user]
                    index += 1
