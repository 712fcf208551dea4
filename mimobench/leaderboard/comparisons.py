"""A paired comparison of two detectors, and the verdict that it gives on a claim."""

from dataclasses import dataclass
from enum import StrEnum

from mimobench.leaderboard.ranking import family, is_trusted, standing
from mimobench.scoring.results.crossing import Difference
from mimobench.scoring.results.result import Result


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Finding:
    first: Result
    second: Result
    lead: Difference
    verdict: Verdict | None


@dataclass(frozen=True)
class Comparison:
    """The claim is that `first` leads `second` by at least `least` dB. With no `least` it is shown and not judged.

    Each is a family of rows, of which the best counts, or the name of some weights.
    """

    dataset: str
    first: str
    second: str
    least: float | None = None
    told: bool = False  # whether the second was told the noise that the CSI error adds

    def judge(self, results: list[Result]) -> Finding | None:
        first = self._find(results, self.first, False)
        second = self._find(results, self.second, self.told)
        if not (first and second and first.crossing and second.crossing):
            return None
        lead = second.crossing.minus(first.crossing)
        if self.least is None:
            return Finding(first, second, lead, None)
        verdict = (
            Verdict.HOLDS if lead.low > self.least else Verdict.FAILS if lead.high < self.least else Verdict.UNDECIDED
        )
        return Finding(first, second, lead, verdict)

    def _find(self, results: list[Result], name: str, told: bool) -> Result | None:
        fitting = [
            result
            for result in results
            if result.dataset == self.dataset
            and result.counts
            and is_trusted(result)
            and result.protocol.csi_aware == told
            and not result.goal.flags(result.digest)
            and name in (family(result), result.weights.get("name"))
        ]
        return min(fitting, key=standing, default=None)


def overall(verdicts: list[Verdict | None]) -> Verdict:
    if Verdict.FAILS in verdicts:
        return Verdict.FAILS
    return Verdict.HOLDS if set(verdicts) == {Verdict.HOLDS} else Verdict.UNDECIDED
