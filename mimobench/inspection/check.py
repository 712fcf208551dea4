"""Run the contract against a detector."""

from dataclasses import dataclass, replace
from typing import Any

from mimobench.data.blocks import Block, make_block
from mimobench.data.catalogue import catalogue
from mimobench.data.recipe import Recipe
from mimobench.data.writing import shipped_bank_of
from mimobench.errors import MimobenchError
from mimobench.progress import log
from mimobench.running.pool import InProcess, LocalPool
from mimobench.running.subjects import Subject, subjects_of
from mimobench.running.tasks import Describe

_CHECK_SEED = 77


@dataclass(frozen=True)
class Check:
    subject: Subject
    recipe: Recipe  # of two SNR points
    block: Block

    def perform(self) -> dict[str, str | None]:
        from mimobench.contract.conformance import run_checks
        from mimobench.running.inside.introspection import instantiate

        return run_checks(lambda: instantiate(self.subject), self.recipe, self.block)


def check(detector: Any, *, timeout: float = 600.0) -> dict[str, str | None]:
    """Map each of the contract's checks to None if it passed, or else to what is wrong and how to mend it."""
    subjects = subjects_of(detector)
    if len(subjects) > 1:
        raise MimobenchError("check takes one detector; name them one at a time")
    with LocalPool(1, timeout) as pool:
        return check_in(pool, subjects[0])


def check_in(pool: LocalPool | InProcess, subject: Subject) -> dict[str, str | None]:
    """On new draws of the first scenario that the detector accepts: the frozen sets' in order, then small ones."""
    small = [Recipe(rx=rx, tx=tx, qam=qam) for rx, tx in ((16, 8), (4, 2)) for qam in (16, 4)]
    reasons = []
    for recipe in [entry.recipe for entry in catalogue().values()] + small:
        description = pool.call(Describe(subject, recipe))
        if not (declined := description.declined):
            for name in description.facts.card["parameters"].keys() - description.facts.parameters.keys():
                log.warning("Note: the card describes '%s', which is no parameter; bring the card up to date.", name)
            # Noisy enough that a changed estimate shows as a changed decision.
            trial = replace(
                recipe, channels=8, vectors=8, seed=_CHECK_SEED, snr_db=(recipe.snr_db[0], recipe.snr_db[-1])
            )
            return pool.call(Check(subject, trial, make_block(trial, 0, shipped_bank_of(trial))))
        reasons.append(declined)
    raise MimobenchError(f"{subject.name} declines every scenario that it could be checked on: {reasons[0]}")
