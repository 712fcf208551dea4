"""The true channels of slots, from a model or a bank."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from mimobench.channels.models.ray_model import RayModel
from mimobench.channels.pairs import to_complex64
from mimobench.channels.rays.grid import Grid
from mimobench.data.bank import Bank, mean_power
from mimobench.data.recipe import Recipe
from mimobench.data.sources import PortableSource, user_amplitudes
from mimobench.errors import MimobenchError
from mimobench.slots.numerology import SPACING_HZ, SYMBOLS

# A bank's steps in time and frequency may differ from a slot's by this share, as the cyclic prefix makes them.
_STEP_TOLERANCE = 0.01


class SlotChannels(NamedTuple):
    """Both are complex64, (slots, symbols, subcarriers, antennas, users), with the same mean power."""

    users: np.ndarray
    others: np.ndarray | None  # of the users of other cells


class SlotBank(Protocol):
    """What slots need of a bank."""

    @property
    def drops(self) -> np.ndarray: ...

    def read_window(self, drops: range, symbols: int, subcarriers: int) -> np.ndarray: ...


def slot_grid(subcarriers: int) -> Grid:
    return Grid(SYMBOLS, subcarriers, spacing_hz=SPACING_HZ)


def slot_channels(recipe: Recipe, slots: range, bank: SlotBank | None = None) -> SlotChannels:
    """A channel with no axes of time and frequency holds for the whole slot. The arrays may be read-only."""
    grid = slot_grid(recipe.transmitter.grid.subcarriers)
    if recipe.model:
        users = _from_model(PortableSource(recipe, slots), grid)
        others = _from_model(PortableSource(recipe, slots, of_others=True), grid) if recipe.other_users else None
    else:
        assert bank is not None
        everyone = bank.read_window(slots, grid.symbols, grid.subcarriers)
        users = everyone[..., : recipe.tx]
        others = everyone[..., recipe.tx : recipe.tx + recipe.other_users] if recipe.other_users else None
    if recipe.power_spread_db:
        amplitudes = user_amplitudes(recipe, slots).astype(np.float32)[:, None, None, None, :, None]
        users = (users[..., None].view(np.float32) * amplitudes).view(np.complex64)[..., 0]
    return SlotChannels(_on_every_element(users, grid), None if others is None else _on_every_element(others, grid))


def _from_model(source: PortableSource, grid: Grid) -> np.ndarray:
    model = source.recipe.model
    assert model is not None
    if isinstance(model, RayModel):
        drops = source.drops()
        return model.response(drops.seed, drops.numbers, *source.size, grid, drops.stream)
    return to_complex64(model.draw(source))[:, None, None]


def _on_every_element(channels: np.ndarray, grid: Grid) -> np.ndarray:
    shape = (len(channels), grid.symbols, grid.subcarriers, *channels.shape[3:])
    return channels if channels.shape == shape else np.broadcast_to(channels, shape)


def slot_power_of(bank: Bank, recipe: Recipe) -> float:
    """E|H_ij|^2 of the part of a bank that these slots use. It refuses a bank that does not cover them."""
    subcarriers = recipe.transmitter.grid.subcarriers
    if bank.shape[2] < recipe.tx + recipe.other_users:
        raise MimobenchError(
            f"the bank {bank.name} has {bank.shape[2]} users, too few for --tx {recipe.tx} and "
            f"--interferers {recipe.other_users}; lower one of them"
        )
    if bank.grid is None:
        return bank.power_of(recipe.tx)
    _require_covering(bank.name, bank.grid, slot_grid(subcarriers))
    windows = (bank.read_window(range(drop, drop + 1), SYMBOLS, subcarriers) for drop in range(bank.shape[0]))
    return mean_power(window[..., : recipe.tx] for window in windows)


def _require_covering(name: str, held: Grid, wanted: Grid) -> None:
    remedy = (
        f"make one with `mimobench simulate --symbols {wanted.symbols} --subcarriers {wanted.subcarriers} "
        f"--spacing {wanted.spacing_hz / 1e6:g} --symbol-time {wanted.symbol_seconds * 1e6:.2f}`"
    )
    axes = (
        ("symbols", held.symbols, wanted.symbols, held.symbol_seconds * 1e6, wanted.symbol_seconds * 1e6, "us"),
        ("subcarriers", held.subcarriers, wanted.subcarriers, held.spacing_hz / 1e3, wanted.spacing_hz / 1e3, "kHz"),
    )
    for axis, count, needed, step, needed_step, unit in axes:
        if count > 1 and (count < needed or not math.isclose(step, needed_step, rel_tol=_STEP_TOLERANCE)):
            raise MimobenchError(
                f"the bank {name} has {count} {axis} {step:.4g} {unit} apart, and these slots need {needed} "
                f"that are {needed_step:.4g} {unit} apart; {remedy}"
            )
