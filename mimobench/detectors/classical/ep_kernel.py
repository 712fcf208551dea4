"""Expectation propagation and MMSE-PIC, sixteen vectors at a time. `ep` and `mmse_pic` have the equations."""

from typing import NamedTuple

import numpy as np

from mimobench.detectors.classical.common import alternating, side_by_side
from mimobench.kernels.cache import kernel
from mimobench.kernels.denoising import add_probabilities, posterior
from mimobench.kernels.shuffles import transpose
from mimobench.kernels.simd import (
    LANES,
    Lanes,
    Pointer,
    address,
    aligned_zeros,
    clear,
    exp,
    helper,
    load,
    maximum,
    splat,
    store,
    where_positive,
)
from mimobench.kernels.small_systems import lanes_for, load_small
from mimobench.kernels.systems import MAX_INFLATION, Systems, invert, load_vectors, new_systems, solve, take_lane

LEAST_NOISE = 1e-12
LEAST_VARIANCE_RATIO = 1e-4


class Settings(NamedTuple):
    noise: float  # of a real component
    levels: np.ndarray
    share: float  # 1 - damping
    weights: np.ndarray  # of each iteration's probabilities in the soft output
    cancelling: bool  # MMSE-PIC: the new prior is the posterior itself, with the cavity left in
    floor: float  # on a posterior variance, over its cavity's
    margin: float  # a prior moves only if the cavity's variance is over 1 + margin times the posterior's


@helper
def _logit(r: Lanes, scale: Lanes, levels: np.ndarray, logs: Pointer, index: int) -> Lanes:
    error = r - levels[index]
    return load(logs, index * LANES) - scale * error * error


@helper
def _posterior_with_prior(r: Lanes, t: Lanes, levels: np.ndarray, logs: Pointer) -> tuple[Lanes, Lanes]:
    """As `posterior`, for levels of the log-probabilities `logs` (levels, lanes). Moments are about the likeliest."""
    scale = 0.5 / t
    highest = _logit(r, scale, levels, logs, 0)
    likeliest = splat(levels[0])
    for index in range(1, len(levels)):
        logit = _logit(r, scale, levels, logs, index)
        likeliest = where_positive(logit - highest, levels[index], likeliest)
        highest = maximum(highest, logit)
    mass = first = second = splat(0.0)
    for index in range(len(levels)):
        offset = levels[index] - likeliest
        weight = exp(_logit(r, scale, levels, logs, index) - highest)
        mass = mass + weight
        first = first + weight * offset
        second = second + weight * offset * offset
    first = first / mass
    return likeliest + first, second / mass - first * first


@helper
def cavity_of(lam: Lanes, g: Lanes, mu: Lanes, c: Lanes) -> tuple[Lanes, Lanes]:
    """The mean, and the variance over the noise's, of the marginal (mu, c) with the site (lam, g) taken out."""
    cavity = c / maximum(LEAST_VARIANCE_RATIO / 2, 1.0 - lam * c)
    return mu + cavity * (lam * mu - g), cavity


@helper
def moved_site(
    lam: Lanes, g: Lanes, r: Lanes, cavity: Lanes, m: Lanes, ratio: Lanes, step: Lanes
) -> tuple[Lanes, Lanes]:
    """`step` of the way to the site whose posterior has the mean m, and the cavity's variance over `ratio`."""
    return lam + step * ((ratio - 1.0) / cavity - lam), g + step * ((m * ratio - r) / cavity - g)


@helper
def _iterate(
    systems: Systems, state: np.ndarray, chances: np.ndarray, prior: np.ndarray | None, settings: Settings
) -> None:
    """`precision` and `shift` are held times the noise variance, which keeps the matrix at the channel's scale.

    `prior` (K, 2 + levels, lanes) is that of `compiled_ep`, if there is one.
    """
    matched, precision, shift, mean = address(state[0]), address(state[1]), address(state[2]), address(state[3])
    inflation, end, noise, levels = splat(0.0), systems.users * LANES, settings.noise, settings.levels
    clear(chances)
    clear(state[3])
    for at in range(0, end, LANES):
        if prior is not None:
            store(precision, at, load(address(prior), at * prior.shape[1]))
            store(shift, at, load(address(prior), at * prior.shape[1] + LANES))
        else:
            store(precision, at, splat(2 * noise))
            store(shift, at, splat(0.0))
    for weight in settings.weights:
        inflation = inflation + invert(systems, precision)
        for at in range(0, end, LANES):
            store(mean, at, load(matched, at) + load(shift, at))
        solve(systems, mean)
        for at in range(0, end, LANES):
            lam, g, mu, c = load(precision, at), load(shift, at), load(mean, at), load(address(systems.variance), at)
            r, cavity = cavity_of(lam, g, mu, c)
            t = cavity * noise
            if weight > 0:
                add_probabilities(address(chances) + at * len(levels), weight, r, t, levels)
            if prior is not None:
                rows = prior.shape[1]
                m, u = _posterior_with_prior(r, t, levels, address(prior) + (at * rows + 2 * LANES))
                known = maximum(0.0, load(address(prior), at * rows) - 2 * noise)
                floor = maximum(LEAST_VARIANCE_RATIO, 1.0 / (1 / settings.floor + known * cavity))
            else:
                m, u = posterior(r, t, levels)
                floor = splat(settings.floor)
            ratio = t / maximum(floor * t, u)
            if settings.cancelling:
                store(precision, at, ratio / cavity)
                store(shift, at, m * ratio / cavity)
            else:
                step = where_positive(ratio - (1.0 + settings.margin), settings.share, 0.0)
                lam, g = moved_site(lam, g, r, cavity, m, ratio, step)
                store(precision, at, lam)
                store(shift, at, g)
            store(mean, at, r)
    store(address(systems.scratch), 0, inflation)


@kernel
def _ep(
    systems: Systems,
    room: np.ndarray | None,
    state: np.ndarray,
    chances: np.ndarray,
    H: np.ndarray,
    y: np.ndarray,
    priors: np.ndarray,
    prior_lanes: np.ndarray | None,
    settings: Settings,
    doubtful: np.ndarray,
    estimates: np.ndarray,
    probabilities: np.ndarray,
    sites: np.ndarray,
) -> None:
    for start in range(0, len(y), LANES):
        count = min(LANES, len(y) - start)
        if room is not None:
            load_small(systems, room, address(H[start]), address(y[start]), count, address(state[0]))
        else:
            load_vectors(systems, H, y, start, address(state[0]))
        if prior_lanes is not None:
            transpose(address(prior_lanes), LANES, address(priors[start]), priors.shape[1], count, priors.shape[1])
        _iterate(systems, state, chances, prior_lanes, settings)
        for lane in range(count):
            doubtful[start + lane] = not systems.scratch[0, lane] < MAX_INFLATION
            take_lane(address(estimates[start + lane]), address(state[3]), systems.users, lane)
            take_lane(address(probabilities[start + lane]), address(chances), probabilities[0].size, lane)
            for row in range(2):
                take_lane(address(sites[row, start + lane]), address(state[1 + row]), systems.users, lane)


def compiled_ep(
    H: np.ndarray, y: np.ndarray, settings: Settings, priors: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """Which vectors (C, V) single precision cannot vouch for, and the outputs of `ep.propagate`.

    `priors` (C, V, K, 2 + levels) has each component's first precision and shift, and its finite log-probabilities.
    """
    systems, flat, shape = new_systems(*H.shape[1:]), y.reshape(-1, y.shape[2]), y.shape[:2]
    side = len(settings.levels) * bool(settings.weights.any())
    doubtful, estimates = np.empty(len(flat), bool), np.empty((len(flat), H.shape[2]), np.complex64)
    probabilities = np.empty((len(flat), systems.users, side), np.float32)
    state, chances = aligned_zeros(4, systems.size, LANES), aligned_zeros(systems.users, side, LANES)
    sites = np.empty((2, *shape, systems.users), np.float32)
    priors = np.zeros((*shape, systems.users, 0), np.float32) if priors is None else alternating(priors)
    prior_lanes = aligned_zeros(*priors.shape[2:], LANES) if priors.size else None
    problem = (H, flat, priors.reshape(len(flat), -1), prior_lanes, settings)
    outputs = (doubtful, estimates, probabilities, sites.reshape(2, len(flat), -1))
    _ep(systems, lanes_for(H, y), state, chances, *problem, *outputs)
    by_level = probabilities.reshape(*shape, systems.users, side)
    return doubtful.reshape(shape), estimates.reshape(*shape, -1), *map(side_by_side, (by_level, *sites))
