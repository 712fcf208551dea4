"""One dataset's leaderboard for one goal, as numbers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mimobench.data.catalogue import FrozenSet, catalogue, frozen_set_with
from mimobench.leaderboard.collection import Collection, Quoted
from mimobench.leaderboard.cost import Cost, cost_of
from mimobench.leaderboard.ranking import (
    Rank,
    best_with_true_channel,
    is_learned,
    is_ml_at_target,
    is_study,
    is_trusted,
    makes_one_pass,
    rank,
    standing,
    tightest_bound,
)
from mimobench.leaderboard.surprises import Surprise, find_surprises, general_notes
from mimobench.progress import tracked
from mimobench.scoring.results.crossing import Crossing, Difference
from mimobench.scoring.results.result import Result

LEVEL_DB = 0.1
SOLVED_DB = 0.4
HEADLINE_DB = 0.2
CHEAP_FACTOR = 5


@dataclass(frozen=True)
class Row:
    result: Result
    rank: Rank | None
    gap: Difference | None  # to the best ranked row
    cost: Cost | None
    speed: float | None  # of the LLRs, where the board is scored by them
    slot_ms: float | None
    compiled: bool
    training_is_idle: bool  # whether it is no better than its own form with steps=0

    @property
    def multiplications(self) -> float | None:
        """For each vector, at the set's own vectors a channel."""
        return self.cost.on_the_set if self.cost else None

    @property
    def whole_cost(self) -> float | None:
        """The multiplications, unless their count is only a lower limit."""
        return None if self.basis == "incomplete" else self.multiplications

    @property
    def basis(self) -> str | None:
        return self.cost.basis if self.cost else None


@dataclass(frozen=True)
class Board:
    sample: Result  # any of its results, for the dataset and the goal
    frozen: FrozenSet | None
    rows: list[Row]
    skipped: list[Result]
    quoted: list[Quoted]
    notes: list[str]
    surprises: list[Surprise]

    @property
    def is_published_goal(self) -> bool:
        """Whether it is a frozen set under its own measure and target."""
        return self.frozen is not None and not self.sample.goal.flags(self.frozen.digest)

    @property
    def checkable(self) -> list[Row]:
        return [row for row in self.rows if row.result.can_be_run_again]

    @property
    def self_reported(self) -> list[Row]:
        """The rows that we cannot run again, which are shown apart."""
        return [row for row in self.rows if not row.result.can_be_run_again]

    @property
    def ranked(self) -> list[Row]:
        return [row for row in self.rows if row.rank]

    @property
    def best(self) -> Row | None:
        return next(iter(self.ranked), None)

    @property
    def best_is_ml(self) -> bool:
        return self.best is not None and is_ml_at_target(self.best.result)

    @property
    def best_learned(self) -> Row | None:
        return next((row for row in self.ranked if is_learned(row.result)), None)

    @property
    def best_in_one_pass(self) -> Row | None:
        return next((row for row in self.ranked if makes_one_pass(row.result)), None)

    @property
    def costed(self) -> list[Row]:
        """The ranked rows whose cost is known in full."""
        return [row for row in self.ranked if row.whole_cost]

    @property
    def best_cheap(self) -> Row | None:
        """The best at no more than five times the multiplications of `mmse`."""
        plain = (row for row in self.checkable if row.result.is_plain)
        unit = next((row.multiplications for row in plain if row.result.detector == "mmse"), None) or 0
        return next((row for row in self.costed if (row.multiplications or 0) <= CHEAP_FACTOR * unit), None)

    @property
    def ahead_of_learned(self) -> list[tuple[Row, Difference]]:
        """The best cheap row and the best row, where the best learned one clearly trails them, and by how much."""
        if not self.best_learned or not (learned := self.best_learned.result.crossing):
            return []
        rivals = filter(None, (self.best_cheap, self.best))
        gaps = [(row, learned.gap_to(row.result.crossing)) for row in rivals if row.result.crossing]
        return [(row, gap) for row, gap in gaps if gap.low > LEVEL_DB]

    @property
    def bound(self) -> Result | None:
        return tightest_bound([row.result for row in self.rows])

    @cached_property
    def limit(self) -> Result | None:
        """What the room runs down to: the tightest bound or certified ML, and on slots the true channel."""
        if self.sample.recipe.slot:
            return best_with_true_channel([row.result for row in self.rows])
        limits = [self.bound] if self.bound else []
        if not self.sample.goal.measure.soft:
            # ML has the fewest wrong vectors. Where it is clearly behind in wrong symbols, it limits nothing.
            level = (row.result for row in self.ranked if row.gap and row.gap.value <= LEVEL_DB)
            limits += filter(is_ml_at_target, level)
        return max(limits, key=lambda result: result.crossing.snr_db if result.crossing else -math.inf, default=None)

    @cached_property
    def room(self) -> Difference | None:
        """What is left to gain on the best row. It is not finite if the limit does not cross within the grid."""
        limit = self.limit.crossing if self.limit else None
        best = self.best.result.crossing if self.best else None
        if not (best and limit):
            return None
        return best.gap_to(limit) if limit.found else best.minus(limit)

    @property
    def solved(self) -> bool:
        """A set of slots has no bound, so it cannot be known to be."""
        return self.room is not None and self.room.value < SOLVED_DB and not self.sample.recipe.slot

    @property
    def headline(self) -> Row | None:
        """The best row, or on a solved set the cheapest that is nearly as good."""
        near = [row for row in self.costed if self.solved and row.gap and row.gap.value <= HEADLINE_DB]
        return min(near, key=lambda row: row.multiplications or 0, default=self.best)


def make_boards(collection: Collection) -> list[Board]:
    groups: dict[tuple[str, ...], list[Result]] = {(entry.digest,): [] for entry in catalogue().values()}
    for result in collection.results:
        if not is_study(result):
            groups.setdefault((result.digest, *map(str, result.goal.flags(result.digest).items())), []).append(result)
    return [_board(results, collection) for results in tracked("ranks", list(filter(None, groups.values())))]


def _board(results: list[Result], collection: Collection) -> Board:
    first = results[0]
    ranks = rank(results)
    scored = sorted((result for result in results if result.counts), key=standing)
    best = next(iter(ranks)).crossing if ranks else None
    rows = []
    timings = _timings(scored, collection.timings)
    for result in scored:
        timing = _timing(result, timings)
        rows.append(
            Row(
                result,
                ranks.get(result),
                _gap(result, best, is_ranked=result in ranks),
                cost_of(result),
                _speed(result, timing),
                timing.get("slot_ms"),
                bool(timing.get("compiled")),
                _training_is_idle(result, scored),
            )
        )
    return Board(
        sample=first,
        frozen=frozen_set_with(first.digest),
        rows=rows,
        skipped=sorted((result for result in results if result.skipped), key=lambda result: result.label),
        quoted=[
            quoted for quoted in collection.quoted if (quoted.dataset, quoted.measure) == (first.dataset, first.measure)
        ],
        notes=general_notes(first.dataset, collection.notes),
        surprises=find_surprises(scored, collection.notes),
    )


def _gap(result: Result, best: Crossing | None, is_ranked: bool) -> Difference | None:
    """A ranked row's gap follows its place. Any other may have few channels, so it is compared on those alone."""
    crossing = result.crossing
    if not (best and crossing and crossing.found and is_trusted(result)):
        return None
    return crossing.gap_to(best) if is_ranked else crossing.minus(best)


def _training_is_idle(result: Result, others: list[Result]) -> bool:
    start = next(
        (other.crossing for other in filter(is_trusted, others) if other.detector == f"{result.detector}[steps=0]"),
        None,
    )
    return bool(start and result.crossing and start.minus(result.crossing).high < LEVEL_DB)


def _what_was_scored(result: Result) -> tuple[object, ...]:
    """A flat detector is timed at its size, for one pass. Slots are timed on their own set."""
    recipe = result.recipe
    dataset = result.dataset if recipe.slot else None
    return result.detector, recipe.rx, recipe.tx, recipe.qam, dataset, result.estimator, result.passes


def _what_was_timed(row: dict[str, Any]) -> tuple[object, ...]:
    size = row["rx"], row["tx"], row["qam"]
    return row["detector"], *size, row.get("dataset"), row.get("estimator"), row.get("passes", 1)


def _timings(results: list[Result], tables: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The timings of these results. Speeds differ from run to run, so the run that timed most of them comes first."""
    wanted = set(map(_what_was_scored, results))
    runs = ([row for row in table["rows"] if _what_was_timed(row) in wanted] for table in tables)
    return [row for run in sorted(runs, key=len, reverse=True) for row in run]


def _timing(result: Result, timings: list[dict[str, Any]]) -> dict[str, Any]:
    # The speed of a search on one kind of channel says nothing about another.
    if result.metadata.self_reported or (result.metadata.certifies and result.recipe.channel != "rayleigh"):
        return {}
    timing = next((row for row in timings if _what_was_timed(row) == _what_was_scored(result)), {})
    # The one that was timed may be another: a later revision, or a network that takes its depth from its weights.
    count = result.metadata.detector.multiplications
    if result.metadata.detector.multiplications_basis == "incomplete":
        # The timing may have counted a plug-in that the scorer did not run.
        return timing
    if (result.weights or (count and "multiplications" in timing)) and timing.get("multiplications") != count:
        return {}
    return timing


def _speed(result: Result, timing: dict[str, Any]) -> float | None:
    gave_llrs = result.goal.measure.soft and not result.metadata.hard_llrs
    return timing.get("soft_speed" if gave_llrs and not result.recipe.slot else "speed")
