"""The scale that LLRs get ahead of the decoder, so that an overconfident method loses nothing by it.

Each SNR point has its own: the one that gives the highest achievable rate on a few training draws at that SNR.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mimobench.data.bank import open_bank
from mimobench.data.blocks import read_channels
from mimobench.data.catalogue import catalogue
from mimobench.data.dataset import Dataset
from mimobench.data.held import HeldDraws, HeldMatrices
from mimobench.data.recipe import Recipe
from mimobench.scoring.counter import Counter
from mimobench.scoring.portions import portions_of
from mimobench.scoring.results.record import DecoderScale
from mimobench.scoring.schedule import PointPlan
from mimobench.scoring.tally import WORD_SCALES, Tally
from mimobench.signal.qam import Qam

TRAINING_DRAWS = "training draws"
OWN_CHANNELS = "fresh symbols and noise on the set's own channels"
FIRST_CHANNELS = "the set's first channels"
_SEED = 2**62 + 1
_BITS = 1 << 16
# A slot's bits share one drop, so more are needed.
_BITS_OF_SLOTS = 1 << 18
_MOST_SLOTS = 64
_LEAST_CHANNELS = 64
_MOST_CHANNELS = 512
_MOST_VECTORS = 16
_MOST_PORTIONS_READ = 8
# The scale stays 1 unless another gains this much rate, so that sampling error does not spoil exact LLRs.
_LEAST_GAIN = 0.002
# Behind an estimate with a floor, strong users are far more overconfident than weak ones. A decoder suffers more from
# too small a scale than from too large a one, so one under this is doubled if some word would take even more.
_ON_A_FLOOR = 0.5
FITTING = Tally(soft=True, word_scales=True)


@dataclass
class ScaleFit:
    """Fits one method's scales on one dataset, each when it is first asked for."""

    dataset: Dataset
    counter_on: Callable[[Dataset | HeldDraws], Counter]  # counts the method's answers under `FITTING`
    _fitted: dict[float, float] = field(default_factory=dict)

    @cached_property
    def _counter(self) -> Counter:
        # No other draws of a link can be had if it was made elsewhere.
        return self.counter_on(self.dataset if self.dataset.recipe.description else training_draws(self.dataset))

    def at(self, points: Iterable[float]) -> DecoderScale:
        points = sorted(points)
        data = self._counter.data
        channels = data.recipe.channels if isinstance(data, HeldDraws) else channels_to_fit_on(data.recipe)
        plans = [
            PointPlan(portions_of(data.recipe, snr_db, channels)) for snr_db in points if snr_db not in self._fitted
        ]
        for plan in self._counter.run(plans) if plans else ():
            self._fitted[plan.snr_db] = best_scale(self._counter.counts_of(plan))
        source = data.name if isinstance(data, HeldDraws) else FIRST_CHANNELS
        return DecoderScale.of({snr_db: self._fitted[snr_db] for snr_db in points}, source)


def best_scale(counts: np.ndarray) -> float:
    """From one point's counts under `FITTING`."""
    gain = counts["loss_as_given"].mean(dtype=float) - counts["loss"].mean(dtype=float)
    scale = float(counts["llr_scale"][0])
    if gain <= _LEAST_GAIN or scale <= 0:
        return 1.0
    of_words = counts[WORD_SCALES] if WORD_SCALES in (counts.dtype.names or ()) else np.empty(0)
    if scale < _ON_A_FLOOR and (of_words > 2 * scale).any():
        scale *= 2
    return float(f"{scale:.2g}")


def channels_to_fit_on(recipe: Recipe) -> int:
    """Where there are no training draws: how many of a set's own channels, or slots, a scale is fitted on."""
    if recipe.slot:
        return min(_slots_to_fit_on(recipe), recipe.channels)
    wanted = math.ceil(_BITS / (recipe.tx * recipe.vectors * Qam(recipe.qam).bits))
    return min(max(wanted, _LEAST_CHANNELS), recipe.channels)


def _slots_to_fit_on(recipe: Recipe) -> int:
    return min(math.ceil(_BITS_OF_SLOTS / (recipe.tx * recipe.transmitter.block.coded_bits)), _MOST_SLOTS)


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
    slots = _slots_to_fit_on(recipe)
    recipe = replace(recipe, seed=_SEED + (recipe.seed == _SEED), channels=slots)
    if not recipe.bank:
        return HeldDraws(TRAINING_DRAWS, recipe, None)
    own = [dataset[int(slot)] for slot in np.linspace(0, len(dataset) - 1, slots).round()]
    dataset.close()
    grids = [np.concatenate([slot[name] for name in ("H", "H_interferers") if name in slot], -1) for slot in own]
    return HeldDraws(OWN_CHANNELS, recipe, HeldMatrices(np.stack(grids)), spread_already=True)


def _own_matrices(dataset: Dataset, count: int) -> np.ndarray:
    recipe = dataset.recipe
    portions = portions_of(recipe, recipe.snr_db[0], recipe.channels)
    indices = np.unique(np.linspace(0, len(portions) - 1, _MOST_PORTIONS_READ).astype(int))
    blocks = [read_channels(recipe, portions[index].span, 0, dataset.block) for index in indices]
    dataset.close()
    matrices = np.concatenate([block.get("H_true", block["H"]) for block in blocks])
    return matrices[np.linspace(0, len(matrices) - 1, count).round().astype(int)]
