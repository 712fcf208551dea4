"""Choose the portions that a request asks for, and make a result of their counts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.contract.kinds import Kind, Role
from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError
from mimobench.plugins.reads import is_file_state
from mimobench.progress import log
from mimobench.running.description import Description
from mimobench.scoring.counter import Counter
from mimobench.scoring.decoder_scale import ScaleFit
from mimobench.scoring.measures.base import Estimate, Measure, Shape
from mimobench.scoring.near_target import bracket_target
from mimobench.scoring.portions import Portion, portions_of
from mimobench.scoring.proved_errors import has_proofs, without_proofs
from mimobench.scoring.request import Request, chosen_points
from mimobench.scoring.results.crossing import STRAIGHT_DB, find_crossing
from mimobench.scoring.results.record import DecoderScale, Record
from mimobench.scoring.results.result import Result
from mimobench.scoring.results.stopping import Progress
from mimobench.scoring.schedule import PointPlan
from mimobench.scoring.tally import shape_of, word_facts
from mimobench.version import __version__


def only_by_bler(measure: Measure) -> str:
    return f"its LLRs have had a decoder's help, so they give no {measure.title}; score it with --measure bler"


@dataclass
class Job:
    dataset: Dataset
    request: Request
    counter: Counter
    scale_fit: ScaleFit | None  # None where the decoder's scale is not fitted

    @property
    def description(self) -> Description:
        return self.counter.description

    @property
    def shape(self) -> Shape:
        return shape_of(self.dataset.recipe, self.counter.tally.by_vector)

    def result(self) -> Result:
        if declined := self.description.declined:
            skipped = "; ".join(filter(None, [declined, self.description.advice]))
            return Result(self._record(declined=declined, skipped=skipped).as_dict())
        points = chosen_points(self.dataset, self.request.snr)
        if self.description.facts.role == Role.RECEIVER and not self.request.goal(self.dataset).measure.decodes:
            # One that calls the decoder is refused at once, and not after the whole run.
            self._had_decoder(self.counter.run([PointPlan(self._plan(points[0]).portions[:1])]))
        if self.request.near_target:
            plans = self._near_target(points)
        else:
            self._scales(points)  # all at once, which keeps every worker busy
            plans = self.counter.run([self._plan(snr_db) for snr_db in points])
        self._mention_reuse(plans)
        return self.result_of(plans)

    def portions(self, snr_db: float, channels: int) -> list[Portion]:
        """Those of a point's first `channels`, each with the decoder's scale."""
        scales = self._scales([snr_db])
        scale = scales.at(snr_db) if scales else self.request.protocol.llr_scale or 1.0
        return portions_of(self.dataset.recipe, snr_db, channels, scale)

    def _scales(self, points: Iterable[float]) -> DecoderScale | None:
        return self.request.decoder_scale or (self.scale_fit.at(points) if self.scale_fit else None)

    def _had_decoder(self, plans: list[PointPlan]) -> bool:
        """Whether the answers had a decoder's help. That is an error under any measure but the BLER."""
        called = any(outcome.called_decoder for plan in plans for outcome in plan.taken)
        measure = self.request.goal(self.dataset).measure
        if called and not measure.decodes:
            raise MimobenchError(only_by_bler(measure))
        return called or self.description.facts.needs_decoder

    def result_of(self, plans: list[PointPlan]) -> Result:
        """From plans that have been run."""
        tally = self.counter.tally
        facts = self.description.facts
        outcomes = [outcome for plan in plans for outcome in plan.taken]
        counts = {plan.snr_db: self.counter.counts_of(plan) for plan in plans}
        # Where every answer is certified, the proofs add nothing, and the file needs no new version.
        proves_errors = any(has_proofs(rows) and rows["uncertified"].any() for rows in counts.values())
        if not proves_errors:
            counts = {snr_db: without_proofs(rows) for snr_db, rows in counts.items()}
        measured = {}
        if all(outcome.multiplications for outcome in outcomes):
            for plan in plans:
                total = self.request.protocol.passes * sum(outcome.multiplications or 0 for outcome in plan.taken)
                measured[f"{plan.snr_db:g}"] = round(total / (len(counts[plan.snr_db]) * self.shape.vectors))
        scales = self._scales(counts)
        record = self._record(
            certifies=all(outcome.certifies for outcome in outcomes),
            proves_errors=proves_errors,
            measured_multiplications=measured,
            hard_llrs=tally.soft and not facts.soft,
            # A mistaken convention shows best at the highest point.
            llr_mistake=plans[-1].taken[0].llr_mistake,
            decoder_scale=scales if scales and scales.fitted_on else None,
            had_decoder=self._had_decoder(plans),
            linearised=bool(facts.estimator) and any(stage.told_as for stage in self.dataset.recipe.stages),
            by_vector=tally.by_vector,
            true_noise_law=facts.kind == Kind.REFERENCE,
            bounded_measures=self.description.bounded_measures,
            **word_facts(self.dataset, tally),
        )
        return Result(record.with_detector(data_files=self._data_files()).as_dict(), counts)

    def _data_files(self) -> dict[str, str]:
        return {
            Path(name).name if Path(name).is_absolute() else name: state
            for name, state in sorted(self.counter.journal.files.items())
            if is_file_state(state)
        }

    def _record(self, **findings: Any) -> Record:
        subject = self.counter.subject
        return Record.of(
            self.dataset,
            self.description.facts,
            self.request.goal(self.dataset),
            self.request.protocol,
            device=self.counter.workers.device,
            versions={"mimobench": __version__, "numpy": np.__version__, "torch": self.description.torch_version},
            command=self.request.command(subject.name, self.dataset) if subject.is_named else None,
            **findings,
        )

    def _plan(self, snr_db: float) -> PointPlan:
        measure = self.request.goal(self.dataset).measure
        progress = None if self.request.full else Progress(measure, self.shape)
        return PointPlan(self.portions(snr_db, self.request.channels(self.dataset)), progress)

    def _near_target(self, points: tuple[float, ...]) -> list[PointPlan]:
        """The points around the first crossing, scored in full."""
        goal = self.request.goal(self.dataset)
        scored: dict[int, PointPlan] = {}

        def estimate(plan: PointPlan) -> Estimate | None:
            return goal.measure.estimate(self.counter.counts_of(self.counter.run([plan])[0]), self.shape)

        def probe(index: int) -> Estimate | None:
            return estimate(PointPlan(self._plan(points[index]).portions[:1]))

        def in_full(index: int) -> Estimate | None:
            return estimate(scored.setdefault(index, self._plan(points[index])))

        plans = [scored[index] for index in bracket_target(len(points), goal, probe, in_full)]
        return plans if self.request.max_vectors or self.request.figure_only else self._widen(plans, points)

    def _widen(self, plans: list[PointPlan], points: tuple[float, ...]) -> list[PointPlan]:
        """Add neighbours while the crossing's interval runs past the points, and where a wide step needs its bend."""
        goal = self.request.goal(self.dataset)
        shape = self.shape
        while crossing := find_crossing({plan.snr_db: self.counter.counts_of(plan) for plan in plans}, goal, shape):
            first, last = map(points.index, crossing.scored)
            ends = list(crossing.bracket)
            bending = ends if ends and ends[1] - ends[0] > STRAIGHT_DB + 1e-9 else []
            if (crossing.low == -math.inf or points[first] in bending) and first > 0:
                plans = self.counter.run([self._plan(points[first - 1])]) + plans
            elif (crossing.high == math.inf or points[last] in bending) and last + 1 < len(points):
                plans = plans + self.counter.run([self._plan(points[last + 1])])
            else:
                break
        return plans

    def _mention_reuse(self, plans: list[PointPlan]) -> None:
        used = [portion for plan in plans for portion in plan.portions[: len(plan.taken)]]
        if self.request.mention_reuse and (reused := sum(portion not in self.counter.scored for portion in used)):
            log.info(
                "%s on %s: reused %d of %d blocks from an earlier run; --fresh scores them again.",
                *(self.counter.subject.name, self.dataset.name, reused, len(used)),
            )
