"""Make one block of whole slots. Only arithmetic that gives the same bits on every machine is used."""

import math
from functools import partial

import numpy as np

from mimobench.channels.pairs import to_complex64, to_pairs, transmit
from mimobench.channels.portable import Purpose, uniform_bits
from mimobench.channels.stages.base import Arrival, Link, antenna_power
from mimobench.data.layout import axes_of
from mimobench.data.recipe import Recipe
from mimobench.data.slot_channels import SlotBank, SlotChannels, slot_channels
from mimobench.data.sources import normals_of, unit_noise
from mimobench.signal.qam import Qam

# Entries of H that are held in double precision at once.
_ENTRIES_AT_ONCE = 1 << 16


def make_slots(recipe: Recipe, slots: range, bank: SlotBank | None = None) -> dict[str, np.ndarray]:
    return send_slots(recipe, slots, slot_channels(recipe, slots, bank), bank.drops if bank else None)


def send_slots(
    recipe: Recipe, slots: range, channels: SlotChannels, drops: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """The arrays of the recipe's layout, for these slots over these channels. `drops` are those of a whole bank."""
    transmitter = recipe.transmitter
    messages = _uniform(recipe, Purpose.MESSAGES, slots, (recipe.tx, transmitter.block.message_bits), bits=1)
    symbols = transmitter.encode(messages)
    users = _arrival(channels.users, transmitter.modulate(symbols), with_power=bool(recipe.stages))
    others = None
    if channels.others is not None:
        qam = Qam(recipe.qam)
        shape = (*transmitter.grid.data.shape, recipe.other_users)
        sent = qam.points[_uniform(recipe, Purpose.OTHERS_SYMBOLS, slots, shape, qam.bits)]
        others = _arrival(channels.others, sent, with_power=True)
    arrays = {"symbols": symbols, "messages": messages, "H": channels.users, "H_interferers": channels.others}
    arrays |= _received(recipe, slots, users, others)
    if drops is not None:
        arrays["drop"] = drops[slots.start : slots.stop]
    return {name: np.ascontiguousarray(arrays[name], dtype) for name, (_, dtype) in recipe.layout.items()}


def _uniform(recipe: Recipe, purpose: Purpose, slots: range, shape: tuple[int, ...], bits: int) -> np.ndarray:
    return np.stack([uniform_bits(recipe.seed, purpose, slot, math.prod(shape), bits).reshape(shape) for slot in slots])


def _arrival(channels: np.ndarray, sent: np.ndarray, with_power: bool) -> Arrival:
    """From channels (slots, symbols, subcarriers, antennas, users), and `sent` without the antennas."""
    slots, symbols, subcarriers, antennas, users = channels.shape
    elements = symbols * subcarriers
    y = np.empty((slots, elements, antennas, 2))
    power = np.zeros((slots, 1, antennas))
    step = max(1, _ENTRIES_AT_ONCE // (antennas * users))
    for slot in range(slots):
        matrices = channels[slot].reshape(elements, antennas, users)
        vectors = sent[slot].reshape(elements, 1, users)
        for start in range(0, elements, step):
            some = slice(start, start + step)
            H = to_pairs(matrices[some])
            y[slot, some] = transmit(H, to_pairs(vectors[some]))[:, 0]
            if with_power:
                # A running sum has one order, which a library's plain sum does not.
                power[slot] += np.cumsum(antenna_power(H), axis=0)[-1]
    return Arrival(y, power / elements)


def _received(recipe: Recipe, slots: range, users: Arrival, others: Arrival | None) -> dict[str, np.ndarray]:
    """`y`, and the arrays that the stages add. One point is made at a time, since a wide slot is large."""
    noise = unit_noise(recipe, slots, users.y.shape[1])
    arrays: dict[str, np.ndarray] = {}
    for point, noise_var in enumerate(recipe.noise_var):
        y = users.y + math.sqrt(noise_var / 2) * noise
        variance = np.full((1, 1, 1), noise_var)
        link = Link(None, None, y, variance, recipe.entry_power, power=users.power, others=others)
        for stage in recipe.stages:
            link = stage.apply(link, partial(normals_of, recipe.seed, stage.stream, slots))
        for name, values in (link.arrays | {"y": to_complex64(link.y)}).items():
            shape, dtype = recipe.layout[name]
            if "point" in axes_of(name):
                stored = arrays.setdefault(name, np.empty((shape[0], len(slots), *shape[2:]), dtype))
                stored[point] = values.reshape(stored.shape[1:])
            else:
                arrays[name] = values.reshape(len(slots), *shape[1:])
    return arrays
