"""The task that scores some portions."""

import time
from dataclasses import dataclass
from typing import NamedTuple

from mimobench.contract.scenario import Scenario
from mimobench.running.subjects import Subject
from mimobench.scoring.block_source import BlockSource
from mimobench.scoring.portions import Outcome, Portion
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.tally import Tally


class Scored(NamedTuple):
    outcomes: list[Outcome]
    reads: dict[str, str]  # the state of each file that a plug-in has read
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Score:
    subject: Subject
    identity: str
    scenario: Scenario
    source: BlockSource
    portions: list[Portion]
    tally: Tally
    protocol: Protocol
    device: str
    watched: bool  # whether to note the files that the detector reads
    jitter: bool = False  # whether to move y by a few roundings, to see what the detector makes of those
    secret: int | None = None  # on slots: the seed of the signs that hide the code

    def perform(self) -> Scored:
        from mimobench.running.inside.loader import Loader
        from mimobench.scoring.examiner import Examiner
        from mimobench.scoring.slot_examiner import SlotExaminer

        loader = Loader(self.subject, self.watched)
        chain = loader.prepared(self.identity, self.source.recipe, self.scenario, self.device)
        setting = (chain.method, loader, self.source, self.tally, self.protocol, self.device, self.jitter)
        if self.source.recipe.slot:
            examiner: Examiner = SlotExaminer(
                *setting, estimator=chain.estimator, debugging=not self.watched, secret=self.secret
            )
        else:
            examiner = Examiner(*setting)
        started = time.monotonic()
        with self.source.opened():
            outcomes = examiner.outcomes(self.portions)
        return Scored(outcomes, loader.reads(), time.monotonic() - started)
