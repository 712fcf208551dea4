"""A file's answers in our order and convention, once its first ones have been checked against the truth."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mimobench.data.recipe import Recipe
from mimobench.progress import log
from mimobench.scoring.outside.answer_file import AnswerFile
from mimobench.scoring.outside.labels import as_llrs, as_symbols, require_our_decisions, require_our_llrs
from mimobench.scoring.outside.order import (
    AS_OURS,
    Arrangement,
    find_arrangement,
    require_points_ascending,
    require_users_in_order,
)
from mimobench.signal.qam import Qam


@dataclass(frozen=True, kw_only=True)
class OutsideAnswers:
    file: AnswerFile
    recipe: Recipe
    points: tuple[float, ...]  # in the file's order
    llrs: bool
    flip_sign: bool
    from_3gpp: bool
    arrangement: Arrangement = AS_OURS

    def at(self, snr_db: float, span: range) -> tuple[np.ndarray, np.ndarray | None]:
        """The decided symbols of one portion, and its LLRs if the file has them."""
        return self._converted(self._values(snr_db, span))

    def checked(self, sent: np.ndarray, order_is_stated: bool) -> Self:
        """With the arrangement that its first answers show. `sent` has the symbols of the first portion."""
        qam = Qam(self.recipe.qam)
        path = self.file.path
        span = range(len(sent))
        sent_signs = 2.0 * qam.bits_of(sent) - 1
        # A mistake shows best at the highest point.
        highest = max(self.points)
        found = find_arrangement(self._values(highest, span), sent_signs, self.recipe, self._signs)
        answers = replace(self, arrangement=found)
        values = answers._values(highest, span)
        decided, _ = self._converted(values)
        if self.llrs:
            require_our_llrs(values, sent, qam, path, self.flip_sign, self.from_3gpp)
        else:
            require_our_decisions(values, decided, sent, qam, path)
        require_users_in_order(self._signs(values), sent_signs, path)
        if not order_is_stated:
            errors = [int((self._signs(answers._values(snr_db, span)) != sent_signs).sum()) for snr_db in self.points]
            require_points_ascending(errors, path, self.points)
        if found != AS_OURS:
            log.info("The answers in %s %s, and are read so.", path, found)
        return answers

    def _values(self, snr_db: float, span: range) -> np.ndarray:
        return self.arrangement.undone(self.file.read(self.points.index(snr_db), span), self.recipe)

    def _converted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        qam = Qam(self.recipe.qam)
        if not self.llrs:
            return as_symbols(values, qam, self.file.path), None
        llrs = as_llrs(values, self.file.path, self.flip_sign, self.from_3gpp)
        return qam.symbols_of(llrs > 0), llrs

    def _signs(self, values: np.ndarray) -> np.ndarray:
        """+1 for each bit that is taken for a one, -1 for a zero, and 0 for an LLR of zero."""
        decided, llrs = self._converted(values)
        return 2.0 * Qam(self.recipe.qam).bits_of(decided) - 1 if llrs is None else np.sign(llrs)
