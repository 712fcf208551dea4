"""Run the contract against a detector, a receiver or an estimator."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from mimobench.contract.kinds import Role
from mimobench.data.blocks import Block, make_block
from mimobench.data.catalogue import catalogue
from mimobench.data.recipe import Recipe
from mimobench.data.writing import shipped_bank_of
from mimobench.errors import MimobenchError
from mimobench.progress import log
from mimobench.running.pool import InProcess, LocalPool
from mimobench.running.subjects import Subject, estimator_subject, subjects_of
from mimobench.running.tasks import Describe
from mimobench.slots.settings import SlotSettings

_CHECK_SEED = 77


@dataclass(frozen=True)
class Check:
    subject: Subject
    recipe: Recipe
    block: Block | None  # of a flat recipe
    coded: bool
    other_points_only: bool

    @classmethod
    def like(cls, subject: Subject, recipe: Recipe, coded: bool = False, other_points_only: bool = False) -> Self:
        """On a few new draws of the recipe, at its own points."""
        trial = replace(recipe, channels=8, vectors=8, seed=_CHECK_SEED)
        block = None if trial.slot else make_block(trial, 0, shipped_bank_of(trial))
        return cls(subject, trial, block, coded, other_points_only)

    def perform(self) -> dict[str, str | None]:
        from mimobench.contract.conformance import OTHER_POINTS, run_checks
        from mimobench.contract.slot_conformance import run_slot_checks
        from mimobench.running.inside.introspection import instantiate

        load = partial(instantiate, self.subject)
        only = [OTHER_POINTS] if self.other_points_only else []
        if self.block:
            return run_checks(load, self.recipe, self.block, self.coded, only)
        return run_slot_checks(load, self.recipe, only)


def check(detector: Any = None, *, estimator: Any = None, timeout: float = 600.0) -> dict[str, str | None]:
    """Map each of the contract's checks to None if it passed, or else to what is wrong and how to mend it.

    Give a detector or a receiver, or else an `estimator`.
    """
    subjects = [] if detector is None else subjects_of(detector)
    if estimator is not None:
        subjects.append(estimator_subject(estimator))
    if len(subjects) != 1:
        raise MimobenchError("check takes one detector, receiver or --estimator; name them one at a time")
    with LocalPool(1, timeout) as pool:
        return check_in(pool, subjects[0])


def check_in(pool: LocalPool | InProcess, subject: Subject) -> dict[str, str | None]:
    """On new draws of the first scenario that the detector accepts: the frozen sets' in order, then small ones."""
    small = [Recipe(rx=rx, tx=tx, qam=qam) for rx, tx in ((16, 8), (4, 2)) for qam in (16, 4)]
    small += [replace(recipe, slot=SlotSettings()) for recipe in small if recipe.qam == 16]
    on_slots = pool.call(Describe(subject)).facts.role != Role.DETECTOR
    recipes = [entry.recipe for entry in catalogue().values()] + small
    reasons = []
    for recipe in (recipe for recipe in recipes if bool(recipe.slot) == on_slots):
        description = pool.call(Describe(subject, recipe))
        if not (declined := description.declined):
            for name in description.facts.card["parameters"].keys() - description.facts.parameters.keys():
                log.warning("Note: the card describes '%s', which is no parameter; bring the card up to date.", name)
            return pool.call(Check.like(subject, recipe))
        reasons.append(declined)
    raise MimobenchError(f"{subject.name} declines every scenario that it could be checked on: {reasons[0]}")
