"""Counts for each channel: the only thing that a score is made of."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.scoring.goal import Goal
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.measures.base import Answers, Measure, Shape
from mimobench.scoring.measures.bler import code_for
from mimobench.signal.qam import Qam

PLACES = ("channel", "unit")
CERTIFICATES = ("uncertified", "uncertified_errors")
PER_USER = "user_errors"


def as_rows(columns: dict[str, np.ndarray]) -> np.ndarray:
    kinds = [(name, "<f4" if values.dtype.kind == "f" else "<i4", values.shape[1:]) for name, values in columns.items()]
    rows = np.empty(len(columns["channel"]), kinds)
    for name, values in columns.items():
        rows[name] = values
    return rows


def shape_of(recipe: Recipe, by_vector: bool) -> Shape:
    return Shape(1 if by_vector else recipe.vectors, recipe.tx, Qam(recipe.qam).bits)


def word_channels(recipe: Recipe) -> int:
    """A shorter last block makes no word, since words of two lengths would mix two codes."""
    return min(recipe.block_channels, recipe.channels)


@dataclass(frozen=True)
class Tally:
    """What is counted: every hard measure, and with `soft` all the others."""

    soft: bool = False
    code_rate: float | None = None  # None if the dataset's words do not fit the code
    per_user: bool = False
    by_vector: bool = False  # a row and a unit are one vector, where a single drop leaves no other spread

    @property
    def measures(self) -> list[Measure]:
        return [measure for measure in MEASURES.values() if self.soft or not measure.soft]

    def count(
        self,
        recipe: Recipe,
        channels: range,
        block: dict[str, np.ndarray],
        decided: np.ndarray,
        llrs: np.ndarray | None = None,
        certified: np.ndarray | None = None,
    ) -> np.ndarray:
        """For the first `channels` of `block`. `uncertified` counts vectors, and `uncertified_errors` their errors."""
        vectors, count = shape_of(recipe, self.by_vector).vectors, len(channels)

        def in_rows(values: Any) -> Any:
            return None if values is None else values.reshape(-1, vectors, *values.shape[2:])

        sent, decided, llrs, certified = map(in_rows, (block["symbols"][:count], decided, llrs, certified))
        if self.by_vector:
            units = np.arange(channels.start * recipe.vectors, channels.stop * recipe.vectors)
            columns = {"channel": units // recipe.vectors, "unit": units}
        else:
            columns = {"channel": np.array(channels), "unit": block.get("drop", np.array(channels))[:count]}
        code_rate = self.code_rate if count == word_channels(recipe) else None
        answers, wrong = Answers(decided, sent, Qam(recipe.qam), llrs, code_rate, channels.start), decided != sent
        for measure in self.measures:
            columns |= measure.count(answers)
        doubtful = np.zeros(wrong.shape[:2], bool) if certified is None else ~certified
        columns |= dict(zip(CERTIFICATES, (doubtful.sum(1), (wrong.sum(2) * doubtful).sum(1)), strict=True))
        return as_rows(columns | ({PER_USER: wrong.sum(1)} if self.per_user else {}))

    def settle(self, pieces: Iterable[np.ndarray]) -> np.ndarray:
        """A whole point's rows, as a result holds them."""
        rows = np.concatenate(list(pieces))
        columns = {name: rows[name] for name in rows.dtype.names or ()}
        for measure in self.measures:
            columns = measure.settle(columns)
        return as_rows(columns)


def tally_for(dataset: Dataset, goal: Goal, per_user: bool = False) -> Tally:
    recipe, code_rate = dataset.recipe, None
    if goal.code_rate:
        with suppress(*[] if "codewords" in goal.measure.columns else [MimobenchError]):
            code_for(word_channels(recipe) * recipe.vectors * Qam(recipe.qam).bits, goal.code_rate)
            code_rate = goal.code_rate
    return Tally(goal.measure.soft, code_rate, per_user, dataset.has_one_drop())
