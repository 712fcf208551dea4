"""The one scale that a row's LLRs get ahead of the decoder, so that an overconfident detector loses nothing by it.

It is the scale that gives the highest achievable rate on training draws, at the first SNR where that rate reaches
what the code needs.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mimobench.data.bank import open_bank
from mimobench.data.catalogue import catalogue
from mimobench.data.dataset import Dataset
from mimobench.data.held import HeldDraws, HeldMatrices
from mimobench.scoring.measures import MEASURES
from mimobench.signal.qam import Qam

TRAINING_DRAWS = "training draws"
OWN_CHANNELS = "fresh symbols and noise on the set's own channels"
_SEED = 2**62 + 1
_BITS = 1 << 16
# A slot's bits share one drop, so more are needed.
_BITS_OF_SLOTS = 1 << 18
_MOST_SLOTS = 64
_LEAST_CHANNELS = 64
_MOST_CHANNELS = 512
_MOST_VECTORS = 16
_MOST_BLOCKS_READ = 8
# The scale stays 1 unless another gains this much rate, so that sampling error does not spoil exact LLRs.
_LEAST_GAIN = 0.002


def training_draws(dataset: Dataset) -> HeldDraws:
    """Draws of the dataset's condition, named for where they come from. Its own symbols and noise have no part."""
    recipe = dataset.recipe
    if recipe.slot:
        return _training_slots(dataset)
    wanted = math.ceil(_BITS / (recipe.tx * Qam(recipe.qam).bits))
    vectors = min(math.ceil(wanted / _LEAST_CHANNELS), _MOST_VECTORS)
    channels = min(math.ceil(wanted / vectors), _MOST_CHANNELS)
    # The recipe keeps its bank's name, so that the detector meets the same scenario and takes the same weights.
    recipe = replace(recipe, seed=_SEED + (recipe.seed == _SEED), channels=channels, vectors=vectors)
    if not recipe.bank:
        return HeldDraws(TRAINING_DRAWS, recipe, None)
    for entry in catalogue().values():
        if entry.recipe.bank_digest == recipe.bank_digest:
            bank = open_bank(entry.shipped_train_bank)
            return HeldDraws(TRAINING_DRAWS, recipe, HeldMatrices(bank.read(range(channels))))
    return HeldDraws(OWN_CHANNELS, recipe, HeldMatrices(_own_matrices(dataset, channels)), spread_already=True)


def _training_slots(dataset: Dataset) -> HeldDraws:
    recipe = dataset.recipe
    slots = min(math.ceil(_BITS_OF_SLOTS / (recipe.tx * recipe.transmitter.block.coded_bits)), _MOST_SLOTS)
    recipe = replace(recipe, seed=_SEED + (recipe.seed == _SEED), channels=slots)
    if not recipe.bank:
        return HeldDraws(TRAINING_DRAWS, recipe, None)
    own = [dataset[int(slot)] for slot in np.linspace(0, len(dataset) - 1, slots).round()]
    dataset.close()
    grids = [np.concatenate([slot[name] for name in ("H", "H_interferers") if name in slot], -1) for slot in own]
    return HeldDraws(OWN_CHANNELS, recipe, HeldMatrices(np.stack(grids)), spread_already=True)


def _own_matrices(dataset: Dataset, count: int) -> np.ndarray:
    indices = np.unique(np.linspace(0, dataset.recipe.blocks - 1, _MOST_BLOCKS_READ).astype(int))
    blocks = [dataset.block(int(index)) for index in indices]
    dataset.close()
    matrices = np.concatenate([block.get("H_true", block["H"]) for block in blocks])
    return matrices[np.linspace(0, len(matrices) - 1, count).round().astype(int)]


def fit_scale(points: tuple[float, ...], counts_at: Callable[[float], np.ndarray], code_rate: float) -> float:
    """`counts_at` scores the training draws at one of the SNR `points` by their rate."""
    needed = MEASURES["rate"].target_for(code_rate)
    low = 0
    high = len(points) - 1
    while low < high:
        middle = (low + high) // 2
        if 1 - counts_at(points[middle])["loss"].mean(dtype=float) >= needed:
            high = middle
        else:
            low = middle + 1
    counts = counts_at(points[low])
    gain = counts["loss_as_given"].mean(dtype=float) - counts["loss"].mean(dtype=float)
    scale = float(counts["llr_scale"][0])
    return float(f"{scale:.2g}") if gain > _LEAST_GAIN and scale > 0 else 1.0
