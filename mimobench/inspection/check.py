"""Run the contract against a detector, a receiver or an estimator."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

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
    recipe: Recipe  # of two SNR points
    block: Block | None  # of a flat recipe

    def perform(self) -> dict[str, str | None]:
        from mimobench.contract.conformance import run_checks
        from mimobench.contract.slot_conformance import run_slot_checks
        from mimobench.running.inside.introspection import instantiate

        load = partial(instantiate, self.subject)
        return run_checks(load, self.recipe, self.block) if self.block else run_slot_checks(load, self.recipe)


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
            # Noisy enough that a changed estimate shows as a changed decision.
            trial = replace(
                recipe, channels=8, vectors=8, seed=_CHECK_SEED, snr_db=(recipe.snr_db[0], recipe.snr_db[-1])
            )
            block = None if on_slots else make_block(trial, 0, shipped_bank_of(trial))
            return pool.call(Check(subject, trial, block))
        reasons.append(declined)
    raise MimobenchError(f"{subject.name} declines every scenario that it could be checked on: {reasons[0]}")
