"""`ep_robust`, sixteen vectors at a time.

The matrices are factored with a vector in each lane. The products with H are taken for one vector after another.
Precisions are held times the noise variance, which keeps the matrix at the channel's scale.
"""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.ep_kernel import LEAST_VARIANCE_RATIO, cavity_of, moved_site
from mimobench.kernels.cache import kernel
from mimobench.kernels.denoising import add_probabilities, posterior
from mimobench.kernels.products import LINEAR, Product, lower_gram, multiply, multiply_row, whole_number
from mimobench.kernels.shuffles import transpose
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    add_product,
    address,
    aligned_zeros,
    clear,
    exp,
    helper,
    load,
    maximum,
    minimum,
    padded,
    splat,
    sqrt,
    store,
    where_positive,
)
from mimobench.kernels.systems import MAX_INFLATION, TILE, Systems, invert_placed, new_systems, solve, take_lane

_PRECISION, _SHIFT, _MEAN, _CAVITY_MEAN, _CAVITY_VARIANCE = range(5)


class Settings(NamedTuple):
    noise: float  # of a real component
    levels: np.ndarray
    share: float  # 1 - damping
    weights: np.ndarray  # of each iteration's probabilities in the soft output
    noise_alone: int  # the first iterations, which leave the sites as they are
    reweighs: np.ndarray  # whether each iteration ends by updating the antennas' precisions
    mixture: np.ndarray  # (2, components): the noise's variances, ascending and over `noise`, and their weights


class _Group(NamedTuple):
    """Sixteen vectors, with N real antennas and K real users. All are padded to whole lanes."""

    systems: Systems
    owners: np.ndarray  # (lanes,): each one's channel
    channels: np.ndarray  # (lanes, N, K)
    transposed: np.ndarray  # (lanes, K, N)
    y: np.ndarray  # (lanes, N)
    antennas: np.ndarray  # (lanes, N): their precisions
    squares: np.ndarray  # (lanes, K + 1, K): a Gram matrix and H'y, or the root of a covariance and the mean
    state: np.ndarray  # (5, K, lanes)
    chances: np.ndarray  # (K, levels, lanes)
    weighted: np.ndarray  # (N, K), scratch as the next
    rows: np.ndarray  # (tile + 2, N)


@helper
def _weigh_channels(group: _Group, count: int, antennas: int) -> None:
    systems = group.systems
    width = group.channels.shape[2]
    weighted = address(group.weighted)
    roots = address(group.rows[0])
    received = address(group.rows[1])
    for lane in range(count):
        channel = address(group.channels[group.owners[lane]])
        for at in range(0, antennas, LANES):
            store(roots, at, sqrt(load(address(group.antennas[lane]), at)))
            store(received, at, load(roots, at) * load(address(group.y[lane]), at))
        for antenna in range(antennas):
            root = splat(roots[antenna])
            for at in range(antenna * width, (antenna + 1) * width, LANES):
                store(weighted, at, root * load(channel, at))
        lower_gram(address(group.squares[lane]), weighted, antennas, width, address(systems.zero))
        multiply_row(address(group.squares[lane, width]), received, weighted, antennas, width)


@helper
def _place_systems(group: _Group) -> None:
    systems = group.systems
    width = group.channels.shape[2]
    squares = address(group.squares)
    step = (width + 1) * width
    for k in range(systems.users):
        columns = min(systems.users, (k + 8) // 8 * 8)
        transpose(address(systems.factor[0, k]), LANES, squares + k * width, step, LANES, columns)
    transpose(address(group.state[_MEAN]), LANES, squares + width * width, step, LANES, systems.users)


@helper
def _update_sites(group: _Group, settings: Settings, iteration: int) -> None:
    precision = address(group.state[_PRECISION])
    shift = address(group.state[_SHIFT])
    share = settings.share if iteration >= settings.noise_alone else 0.0
    for at in range(0, group.systems.users * LANES, LANES):
        lam = load(precision, at)
        g = load(shift, at)
        mu = load(address(group.state[_MEAN]), at)
        r, cavity = cavity_of(lam, g, mu, load(address(group.systems.variance), at))
        t = cavity * settings.noise
        chances = address(group.chances) + at * len(settings.levels)
        add_probabilities(chances, settings.weights[iteration], r, t, settings.levels)
        m, u = posterior(r, t, settings.levels)
        ratio = t / maximum(LEAST_VARIANCE_RATIO * t, u)
        lam, g = moved_site(lam, g, r, cavity, m, ratio, where_positive(ratio - 1.0, share, 0.0))
        store(precision, at, lam)
        store(shift, at, g)
        store(address(group.state[_CAVITY_MEAN]), at, r)
        store(address(group.state[_CAVITY_VARIANCE]), at, t)


@helper
def _new_precision(error: Lanes, spread: Lanes, mixture: np.ndarray) -> Lanes:
    """`error` is squared. The widest component has the greatest exponent, so the others are taken relative to it."""
    widest = 1.0 / (spread + mixture[0, -1])
    total = weighted = splat(0.0)
    for index in range(mixture.shape[1]):
        inverse = 1.0 / (spread + mixture[0, index])
        share = mixture[1, index] * inverse * sqrt(inverse) * exp(minimum(0.0, 0.5 * error * (widest - inverse)))
        total = total + share
        weighted = add_product(weighted, share, mixture[0, index])
    return total / weighted


@helper
def _update_antennas(group: _Group, settings: Settings, count: int) -> None:
    systems = group.systems
    width, length = group.transposed.shape[1:]
    squares = address(group.squares)
    step = (width + 1) * width
    for k in range(systems.size):
        first = min(k // 8 * 8, max(0, systems.size - 8))
        source = address(systems.factor[1, k]) + first * LANES
        transpose(squares + (k * width + first), step, source, LANES, systems.size - first, LANES)
    transpose(squares + width * width, step, address(group.state[_MEAN]), LANES, systems.users, LANES)
    products = address(group.rows)
    spreads = address(group.rows[TILE])
    signal = address(group.rows[TILE + 1])
    zero = address(systems.zero)
    for lane in range(count):
        transposed = address(group.transposed[group.owners[lane]])
        root = address(group.squares[lane])
        for at in range(0, length, LANES):
            store(spreads, at, splat(0.0))
        for k in range(0, systems.size, TILE):
            # The root is triangular, so these rows of it end at the tile on the diagonal.
            rows = whole_number(TILE)
            one = whole_number(1)
            multiply(
                Product(
                    products,
                    root + k,
                    one,
                    width,
                    transposed,
                    rows,
                    k + TILE,
                    length,
                    zero,
                    0,
                    zero,
                    False,
                    whole_number(LINEAR),
                )
            )
            for at in range(0, length, LANES):
                total = load(spreads, at)
                for row in range(TILE):
                    total = add_product(total, load(products, row * length + at), load(products, row * length + at))
                store(spreads, at, total)
        multiply_row(signal, root + width * width, transposed, systems.users, length)
        precisions = address(group.antennas[lane])
        for at in range(0, length, LANES):
            precision = load(precisions, at)
            spread = load(spreads, at) / maximum(LEAST_VARIANCE_RATIO, 1.0 - precision * load(spreads, at))
            error = (load(address(group.y[lane]), at) - load(signal, at)) * (1.0 + spread * precision)
            wanted = _new_precision(error * error * (1 / settings.noise), spread, settings.mixture)
            store(precisions, at, sqrt(precision * wanted))


@helper
def _take_channel(group: _Group, lane: int, H: np.ndarray) -> None:
    rx, tx = H.shape
    channel = group.channels[lane]
    for antenna in range(rx):
        upper = address(channel[antenna])
        lower = address(channel[rx + antenna])
        for user in range(tx):
            upper[user] = lower[tx + user] = H[antenna, user].real
            lower[user] = H[antenna, user].imag
            upper[tx + user] = -H[antenna, user].imag
    length, width = channel.shape
    transpose(address(group.transposed[lane]), length, address(channel), width, length, width)


@kernel
def _robust_ep(
    group: _Group,
    H: np.ndarray,
    y: np.ndarray,
    settings: Settings,
    doubtful: np.ndarray,
    beliefs: np.ndarray,
    probabilities: np.ndarray,
) -> None:
    systems = group.systems
    rx = H.shape[1]
    vectors = len(y) // len(H)
    for start in range(0, len(y), LANES):
        count = min(LANES, len(y) - start)
        for lane in range(count):
            if lane == 0 or (start + lane) % vectors == 0:
                _take_channel(group, lane, H[(start + lane) // vectors])
                group.owners[lane] = lane
            else:
                group.owners[lane] = group.owners[lane - 1]
            for antenna in range(rx):
                group.y[lane, antenna] = y[start + lane, antenna].real
                group.y[lane, rx + antenna] = y[start + lane, antenna].imag
        for at in range(0, group.antennas.size, LANES):
            store(address(group.antennas), at, splat(1.0))
        clear(group.chances)
        clear(group.state)
        for at in range(0, systems.users * LANES, LANES):
            store(address(group.state[_PRECISION]), at, splat(2 * settings.noise))
        mean = address(group.state[_MEAN])
        inflation = splat(0.0)
        for iteration in range(len(settings.weights)):
            if iteration == 0 or settings.reweighs[iteration - 1]:
                _weigh_channels(group, count, 2 * rx)
            _place_systems(group)
            inflation = maximum(invert_placed(systems, address(group.state[_PRECISION])), inflation)
            for at in range(0, systems.users * LANES, LANES):
                store(mean, at, load(mean, at) + load(address(group.state[_SHIFT]), at))
            solve(systems, mean)
            _update_sites(group, settings, iteration)
            if settings.reweighs[iteration]:
                _update_antennas(group, settings, count)
        # A failed factorisation leaves NaN in every later mean.
        store(address(systems.scratch), 0, add_product(inflation, 0.0, load(mean, 0)))
        for lane in range(count):
            doubtful[start + lane] = not systems.scratch[0, lane] < MAX_INFLATION
            for row in range(2):
                take_lane(
                    address(beliefs[row, start + lane]), address(group.state[_CAVITY_MEAN + row]), systems.users, lane
                )
            take_lane(address(probabilities[start + lane]), address(group.chances), probabilities[0].size, lane)


def compiled_robust_ep(H: np.ndarray, y: np.ndarray, settings: Settings) -> tuple[np.ndarray, ...]:
    """Which vectors (C, V) single precision cannot vouch for, and the fields of their `Beliefs`."""
    rx, tx = H.shape[1:]
    systems = new_systems(1, tx)
    length = padded(2 * rx)
    width = padded(2 * tx)
    side = len(settings.levels)
    group = _Group(
        systems=systems,
        owners=np.zeros(LANES, np.intp),
        channels=aligned_zeros(LANES, length, width),
        transposed=aligned_zeros(LANES, width, length),
        y=aligned_zeros(LANES, length),
        antennas=aligned_zeros(LANES, length),
        squares=aligned_zeros(LANES, width + 1, width),
        state=aligned_zeros(5, systems.size, LANES),
        chances=aligned_zeros(2 * tx, side, LANES),
        weighted=aligned_zeros(length, width),
        rows=aligned_zeros(TILE + 2, length),
    )
    shape = y.shape[:2]
    flat = y.reshape(-1, rx)
    doubtful = np.empty(len(flat), bool)
    beliefs = np.empty((2, len(flat), 2 * tx), np.float32)
    probabilities = np.empty((len(flat), 2 * tx, side), np.float32)
    _robust_ep(group, H, flat, settings, doubtful, beliefs, probabilities)
    return doubtful.reshape(shape), *beliefs.reshape(2, *shape, -1), probabilities.reshape(*shape, 2 * tx, side)
