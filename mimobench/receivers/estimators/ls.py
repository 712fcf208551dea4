"""Least squares at the pilots, and straight lines between them."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mimobench.contract.card import Card
from mimobench.contract.receiver import Estimator
from mimobench.contract.scenario import Scenario, transmitter_of
from mimobench.contract.slot import Slot, channel_shape
from mimobench.receivers.estimators.ls_kernel import interpolate_cells
from mimobench.receivers.pilot_filter import spread_over_time
from mimobench.slots.resource_grid import ResourceGrid


class Plan(NamedTuple):
    """A *cell* is the two subcarriers, and the one or two symbols, over which a cover code runs."""

    symbols: np.ndarray  # (positions, length)
    subcarriers: np.ndarray  # (users, cells, 2)
    despreading: np.ndarray  # (positions, length, users, cells, 2): 1 / pilot, over the elements of a cell
    lower: np.ndarray  # (subcarriers, users): the cell below
    upper: np.ndarray  # and the one above
    share: np.ndarray  # of the one above
    time: np.ndarray  # (symbols, positions): the weight of each position
    noise_gain: float


def _neighbours(places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of `count` points, which two of the `places` its line runs through, and the second one's share."""
    upper = np.minimum(np.searchsorted(places, np.arange(count)).clip(1), len(places) - 1)
    lower = (upper - 1).clip(0)
    return lower, upper, (np.arange(count) - places[lower]) / (places[upper] - places[lower]).clip(1)


@lru_cache(4)
def plan_for(grid: ResourceGrid) -> Plan:
    dmrs = grid.dmrs
    symbols = np.array(dmrs.symbols)
    places = np.stack([np.flatnonzero(column) for column in grid.pilots[symbols[0]].T])
    pilots = grid.pilots[symbols[:, None, None], places, np.arange(dmrs.users)[:, None]]
    despreading = (1 / (2 * dmrs.length * pilots)).reshape(dmrs.positions, dmrs.length, dmrs.users, -1, 2)
    by_user = [_neighbours(own, grid.subcarriers) for own in places]
    lower, upper, share = (np.stack(values, 1) for values in zip(*by_user, strict=True))
    before, after, late_share = _neighbours(symbols, len(grid.data))
    position_of = np.eye(dmrs.positions).repeat(dmrs.length, 0)
    time = (1 - late_share[:, None]) * position_of[before] + late_share[:, None] * position_of[after]
    return Plan(
        symbols=symbols.reshape(dmrs.positions, dmrs.length),
        subcarriers=places.reshape(dmrs.users, -1, 2),
        despreading=np.ascontiguousarray(despreading),
        lower=lower // 2,
        upper=upper // 2,
        share=share.astype(np.float32),
        time=time.astype(np.float32),
        noise_gain=1 / (2 * dmrs.length * dmrs.cdm_groups),
    )


def _at_positions(y: np.ndarray, plan: Plan) -> np.ndarray:
    """(positions, subcarriers, antennas, users), from one slot's y."""
    at_pilots = y[plan.symbols[:, :, None, None, None], plan.subcarriers]
    cells = (at_pilots * plan.despreading[..., None]).sum((1, 4))
    users = np.arange(cells.shape[1])
    lower = cells[:, users, plan.lower]
    between = lower + plan.share[..., None] * (cells[:, users, plan.upper] - lower)
    return np.ascontiguousarray(between.swapaxes(2, 3))


def _compiled_at_positions(y: np.ndarray, plan: Plan) -> np.ndarray:
    out = np.empty((len(plan.symbols), *y.shape[1:], len(plan.subcarriers)), np.complex64)
    y = np.ascontiguousarray(y, np.complex64)
    interpolate_cells(y, plan.symbols, plan.subcarriers, plan.despreading, plan.lower, plan.upper, plan.share, out)
    return out


class LeastSquares(Estimator):
    """Divide by the pilot, average over the cover code, and draw straight lines in frequency and then in time.

    The average stands at each element of its cell, so the lines are level within a cell, and beyond the outer cells.
    With single pilot symbols they go on at their slope beyond the first and the last.
    """

    card = Card(
        summary="Least squares at the pilots, interpolated linearly",
        differences="It follows Sionna's PUSCHLSChannelEstimator. So its error variance is that of the noise at the "
        "pilots, and leaves out interference and the error of the interpolation.",
    )

    kernel: bool = True

    def estimate(self, slot: Slot) -> tuple[Any, ...]:
        at_positions = _compiled_at_positions if self.kernel else _at_positions
        plan = plan_for(slot._transmitter.grid)
        H = np.empty(channel_shape(slot), np.complex64)
        for y, out in zip(slot.y.numpy(force=True), H, strict=True):
            spread_over_time(plan.time, at_positions(y, plan), out)
        return H, plan.noise_gain * slot.noise_var

    def multiplications(self, scenario: Scenario) -> float:
        grid = transmitter_of(scenario).grid
        plan = plan_for(grid)
        interpolating = 2 * scenario.tx * grid.subcarriers * (grid.dmrs.positions + plan.time.size)
        return scenario.rx * (4 * plan.despreading.size + interpolating) / grid.data_elements
