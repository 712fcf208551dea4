"""How many points and vectors a row gets, and which values it is tuned to, for score.py."""

import math
import statistics
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil
from outdated import why_outdated
from rows import REVISED_DECISIONS, TIGHT_BOUNDS, WHOLE_AT_ANY_COST, Row

import mimobench
from mimobench.leaderboard.ranking import base_name
from mimobench.plugins.facts import DetectorFacts
from mimobench.plugins.spec import Spec
from mimobench.running.description import Description
from mimobench.running.subjects import subjects_of
from mimobench.scoring.request import Request
from mimobench.scoring.results.curve import Provisional
from mimobench.scoring.results.result import Result
from mimobench.scoring.results.stopping import channels_to_stop
from mimobench.scoring.scorer import Scorer
from mimobench.training.tuning import tune_with

ENTRY = Path("leaderboards/entries/langevin")
# Processor minutes for one row on one set.
WHOLE_CURVE = 2
TRIAL = 2
RANKED = 20
TUNING = 2
TIMING = 0.25
NODE_BUDGETS = (10**5, 10**6, 10**7)
LEADERS_POINTS = 4


def processor_minutes() -> float:
    total = 0.0
    for worker in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += sum(worker.cpu_times()[:2])
    return total / 60


@dataclass
class Board:
    scorer: Scorer
    dataset: mimobench.Dataset
    fresh: bool = False  # whether to pass over the work that the journal holds

    def score(self, detector: str, request: Request) -> Result:
        return self.scorer.score(
            subjects_of(detector)[0], self.dataset, replace(request, mention_reuse=False, fresh=self.fresh)
        )

    def describe(self, detector: str) -> Description:
        return self.scorer.describe(subjects_of(detector)[0], self.dataset)

    def minutes_a_channel(self, detector: str, snr_db: float | None = None, least: int = 1) -> float:
        """At `snr_db` or the middle point, from ever larger samples, of which the first only loads and compiles.

        The last has more than `least` channels, unless a smaller one was slow already.
        """
        recipe = self.dataset.recipe
        channels = 1
        snr_db = recipe.snr_db[len(recipe.snr_db) // 2] if snr_db is None else snr_db
        measure = "rate" if Request().goal(self.dataset).measure.soft else None
        while True:
            request = Request([snr_db], full=True, max_vectors=channels * recipe.vectors, measure=measure)
            before = processor_minutes()
            self.scorer.score(subjects_of(detector)[0], self.dataset, request, reuse=False)
            spent = processor_minutes() - before
            if channels >= recipe.channels or (channels > 1 and spent > (0.01 if channels > least else TIMING)):
                return max(spent, 1e-4) / channels
            channels = min(4 * channels, recipe.channels)

    def vectors_for(self, minutes: float, cost: float) -> int:
        """At each of two points, in whole portions."""
        block = self.dataset.recipe.portion_channels
        return max(1, int(minutes / cost / 2 / block)) * block * self.dataset.recipe.vectors

    def affordable(self, detector: str, cost: float, request: Request) -> Request:
        """The whole curve if that is cheap, else the points around the target: in full, unless that takes too long."""
        recipe = self.dataset.recipe
        if cost * recipe.channels * len(recipe.snr_db) <= WHOLE_CURVE:
            return request
        request = replace(request, near_target=True)
        if cost * recipe.channels * 2 <= RANKED:
            return request
        capped = replace(request, max_vectors=self.vectors_for(TRIAL, cost))
        return request if cost * channels_needed(self.score(detector, capped)) <= RANKED else capped

    def grids(self, detector: str) -> dict[str, list[str]]:
        """The values to tune over. A floor shapes the LLRs alone, so it matters only where they are scored."""
        values = self.describe(detector).facts.tuning
        return {} if list(values) == ["floor"] and not Request().goal(self.dataset).measure.soft else values

    def tuned(self, detector: str) -> str:
        goal = Request().goal(self.dataset)
        values = self.grids(detector)
        if not values:
            return detector
        cost = self.minutes_a_channel(detector) * math.prod(map(len, values.values()))
        if "iterations" in values:
            usual = self.describe(detector).facts.parameters["iterations"]
            cost *= statistics.fmean(map(int, values["iterations"])) / usual
        vectors = min(32_768, max(2048, self.vectors_for(TUNING, cost)))
        return tune_with(self.scorer, subjects_of(detector)[0], self.dataset.name, goal, vectors).detector

    def sphere_decoder(self) -> Result:
        """Its cost soars as the SNR falls. So it starts where a wide K-best crosses, with all the nodes it can."""
        grid = self.dataset.recipe.snr_db
        guide = self.score("kbest[k=512]", Request(near_target=True, figure_only=True))
        start = grid.index(min(guide.counts))
        costs = dict[str, float]()
        for name in (*(f"ml[nodes={nodes}]" for nodes in NODE_BUDGETS), "ml"):
            cost = self.minutes_a_channel(name, grid[start], least=16)
            if costs and cost * channels_needed(guide) > RANKED:
                break
            costs[name] = cost
        name, cost = costs.popitem()
        while True:
            result = self.score(name, self.affordable(name, cost, Request(grid[start:])))
            if start and result.provisional == Provisional.ALREADY_REACHED:
                start -= 1
            elif costs and result.provisional == Provisional.TOO_FEW:  # a rank is worth more than nodes
                name, cost = costs.popitem()
            else:
                return result

    def result(self, row: Row) -> Result:
        request = Request(protocol=row.protocol)
        if self.describe(row.detector).declined or row.detector in WHOLE_AT_ANY_COST:
            return self.score(row.detector, request)
        if row.detector == "ml":
            return self.sphere_decoder()
        if Spec.parse(row.detector).name in TIGHT_BOUNDS or row.is_another_seed:
            return self.score(row.detector, replace(request, near_target=True))
        name = self.tuned(row.detector) if row.tuned else row.detector
        cost = row.protocol.passes * self.minutes_a_channel(name)
        return self.score(name, self.affordable(name, cost, request))

    def with_more_points(self, result: Result) -> Result | None:
        """A leader's row with two points on either side of its crossing, or None if it has enough.

        A certified search gets its new points above the crossing, since its cost soars below.
        """
        grid = self.dataset.recipe.snr_db
        if len(result.counts) >= LEADERS_POINTS or not (result.crossing and result.crossing.bracket):
            return None
        below = 0 if result.metadata.certifies else 1
        first = min(max(0, grid.index(min(result.crossing.bracket)) - below), len(grid) - LEADERS_POINTS)
        points = sorted({*result.counts, *grid[first : first + LEADERS_POINTS]})
        return self.score(result.detector, Request(points, protocol=result.protocol))

    def is_current(self, row: Row, path: Path) -> bool:
        """Whether the file has the weights or the refusal, the revision, the tuning and the rule of today."""
        if not path.exists():
            return False
        stored = mimobench.read_result(path)
        now = self.describe(stored.detector)
        if (stored.weights, stored.metadata.declined) != (now.facts.weights or {}, now.declined):
            return False
        if not stored.counts:
            return True
        if why_outdated(stored):
            return False
        if row.tuned and _won_at_a_moved_edge(stored.metadata.detector, self.grids(row.detector)):
            return False
        revised = stored.metadata.detector.revision != now.facts.revision
        if stored.goal.measure.soft:
            return not revised
        return not (revised and base_name(stored) in REVISED_DECISIONS)

    def enter_langevin(self) -> None:
        """An entry holds one form of its detector, so a new revision starts it afresh."""
        now = self.describe("langevin")
        entered = [mimobench.read_result(path) for path in ENTRY.glob("*.parquet")]
        outdated = any(
            result.metadata.detector.revision != now.facts.revision or why_outdated(result) for result in entered
        )
        if now.declined or (not outdated and self.dataset.name in [result.dataset for result in entered]):
            return
        request = self.affordable("langevin", self.minutes_a_channel("langevin"), Request())
        mimobench.submit(
            "langevin",
            ENTRY,
            dataset=self.dataset.name,
            near_target=request.near_target,
            max_vectors=request.max_vectors,
            jobs=self.scorer.pool.capacity,
            force=outdated,
        )


def _won_at_a_moved_edge(stored: DetectorFacts, grids: dict[str, list[str]]) -> bool:
    """Whether a value was chosen at an end of its grid, and today's grid goes further."""
    for name in stored.tuning.keys() & grids.keys():
        for end in (min, max):
            edge = end(map(float, stored.tuning[name]))
            if stored.parameters[name] == edge != end(edge, *map(float, grids[name])):
                return True
    return False


def channels_needed(trial: Result) -> int:
    """To meet the stopping rule at all of its points."""
    return sum(
        channels_to_stop(rows, trial.goal.measure, trial.shape, trial.recipe.channels) for rows in trial.counts.values()
    )
