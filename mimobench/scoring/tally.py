"""Counts for each channel: the only thing that a score is made of."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mimobench.coding.words import code_for
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.scoring.goal import Goal
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.measures.base import Answers, Feedback, Measure, SentBlocks, Shape, Words
from mimobench.scoring.measures.rate import scales_of_words
from mimobench.scoring.portions import Portion
from mimobench.signal.qam import Qam

PLACES = ("channel", "unit")
CERTIFICATES = ("uncertified", "uncertified_errors")
PER_USER = "user_errors"
WORD_SCALES = "word_scales"
# Of a slot: the mean squares of the error of its channel estimate and of its channel, where the latter is 1 on average.
ESTIMATE_ERRORS = ("channel_error", "channel_energy")


def as_rows(columns: dict[str, np.ndarray]) -> np.ndarray:
    kinds = [(name, "<f4" if values.dtype.kind == "f" else "<i4", values.shape[1:]) for name, values in columns.items()]
    rows = np.empty(len(columns["channel"]), kinds)
    for name, values in columns.items():
        rows[name] = values
    return rows


def shape_of(recipe: Recipe, by_vector: bool) -> Shape:
    return Shape(1 if by_vector else recipe.vectors, recipe.tx, Qam(recipe.qam).bits)


@dataclass(frozen=True)
class Tally:
    """What is counted: every hard measure, and with `soft` all the others."""

    soft: bool = False
    words: Words | None = None  # None if the dataset's words do not fit the code
    per_user: bool = False
    by_vector: bool = False  # a row and a unit are one vector, where a single drop leaves no other spread
    word_scales: bool = False  # whether to find the best LLR scale of each transport block, on slots

    @property
    def measures(self) -> list[Measure]:
        return [measure for measure in MEASURES.values() if self.soft or not measure.soft]

    def count(
        self,
        recipe: Recipe,
        portion: Portion,
        block: dict[str, np.ndarray],
        decided: np.ndarray,
        llrs: np.ndarray | None = None,
        certified: np.ndarray | None = None,
        feedback: Feedback | None = None,
        estimate_errors: dict[str, np.ndarray] | None = None,
    ) -> np.ndarray:
        """`block` starts with the portion. `uncertified` counts vectors, and `uncertified_errors` their errors."""
        vectors = shape_of(recipe, self.by_vector).vectors
        channels = portion.span
        count = len(channels)

        def in_rows(values: Any) -> Any:
            return None if values is None else values.reshape(-1, vectors, *values.shape[2:])

        sent, decided, llrs, certified = map(in_rows, (block["symbols"][:count], decided, llrs, certified))
        if self.by_vector:
            units = np.arange(channels.start * recipe.vectors, channels.stop * recipe.vectors)
            columns: dict[str, np.ndarray] = {"channel": units // recipe.vectors, "unit": units}
        else:
            columns = {"channel": np.array(channels), "unit": block.get("drop", np.array(channels))[:count]}
        blocks = SentBlocks(recipe.transmitter, block["messages"][:count]) if recipe.slot else None
        answers = Answers(
            decided, sent, Qam(recipe.qam), llrs, channels, self.words, feedback, blocks, portion.llr_scale
        )
        wrong = decided != sent
        for measure in self.measures:
            columns |= measure.count(answers)
        doubtful = np.zeros(wrong.shape[:2], bool) if certified is None else ~certified
        columns |= dict(zip(CERTIFICATES, (doubtful.sum(1), (wrong.sum(2) * doubtful).sum(1)), strict=True))
        columns |= estimate_errors or {}
        if self.word_scales and recipe.slot:
            by_word = answers.evidence.swapaxes(1, 2).reshape(count * recipe.tx, -1)
            columns[WORD_SCALES] = scales_of_words(by_word).reshape(count, recipe.tx)
        return as_rows(columns | ({PER_USER: wrong.sum(1)} if self.per_user else {}))

    def settle(self, pieces: Iterable[np.ndarray], stored: np.ndarray | None = None) -> np.ndarray:
        """A whole point's rows, as a result holds them. A replay gives the point's `stored` rows."""
        rows = np.concatenate(list(pieces))
        columns = {name: rows[name] for name in rows.dtype.names or ()}
        for measure in self.measures:
            columns = measure.settle(columns, stored)
        return as_rows(columns)


def word_channels(dataset: Dataset) -> int:
    """A word is one slot, or one portion, or one drop where a bank's have several matrices and tile the portions.

    The drops of a link that was made elsewhere say only what is independent, and have no bearing on its words.
    """
    recipe = dataset.recipe
    if recipe.slot:
        return 1
    portion = min(recipe.portion_channels, recipe.channels)
    drops = dataset.drops()
    length = int((drops == drops[0]).sum())
    if recipe.description or length == 1 or portion % length:
        return portion
    by_drop = drops[: len(drops) // length * length].reshape(-1, length)
    return length if (by_drop == by_drop[:, :1]).all() else portion


def drops_of_a_word(dataset: Dataset) -> int:
    """The most independent draws of the channel that one word spans."""
    channels = word_channels(dataset)
    drops = dataset.drops()
    words = np.sort(drops[: len(drops) // channels * channels].reshape(-1, channels))
    return 1 + int(np.count_nonzero(np.diff(words), axis=1).max())


def word_facts(dataset: Dataset, tally: Tally) -> dict[str, int]:
    """What a result's record says of the words on a flat set."""
    recipe = dataset.recipe
    if recipe.slot or not tally.words:
        return {}
    bits = tally.words.channels * recipe.vectors * Qam(recipe.qam).bits
    return {"word_drops": drops_of_a_word(dataset), "word_bits": bits}


def tally_for(dataset: Dataset, goal: Goal, per_user: bool = False) -> Tally:
    words = _words_for(dataset, goal) if goal.code_rate else None
    return Tally(goal.measure.soft, words, per_user, dataset.has_one_drop())


def _words_for(dataset: Dataset, goal: Goal) -> Words | None:
    """None if they do not fit the code, and the goal's measure can do without them."""
    assert goal.code_rate is not None
    channels = word_channels(dataset)
    if goal.on_slots:
        return Words(goal.code_rate, channels)
    try:
        code_for(channels * dataset.recipe.vectors * Qam(dataset.recipe.qam).bits, goal.code_rate)
    except MimobenchError:
        if goal.measure.decodes:
            raise
        return None
    return Words(goal.code_rate, channels)
