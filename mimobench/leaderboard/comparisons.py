"""A paired comparison of two detectors, and the verdict that it gives on a claim."""

import math
from dataclasses import dataclass

from mimobench.leaderboard.ranking import base_name, is_ml_at_target, is_study
from mimobench.report.wording import needed
from mimobench.scoring.crossing import Difference
from mimobench.scoring.result import Result

HOLDS, FAILS, UNDECIDED = "holds", "does not hold", "undecided at our training budget"
HEADING = ["Set", "First", "SNR, dB", "Second", "SNR, dB", "Lead, dB", "Verdict"]


@dataclass(frozen=True)
class Claim:
    title: str
    test: str
    verdict: str
    tables: list[list[list[str]]]  # the first row of each is its heading
    remark: str


@dataclass(frozen=True)
class Finding:
    first: Result
    second: Result
    lead: Difference
    verdict: str

    @property
    def row(self) -> list[str]:
        lead = self.lead
        if math.isfinite(lead.value):
            ends = (_signed(end) if math.isfinite(end) else "open" for end in (lead.low, lead.high))
            text = f"{_signed(lead.value)} ({' to '.join(ends)})"
        elif math.isfinite(lead.low):
            text = f"at least {_signed(lead.low)}"
        else:
            text = f"at most {_signed(lead.high)}" if math.isfinite(lead.high) else "unknown"
        sides = [cell for result in (self.first, self.second) for cell in (_short(result), needed(result)[0])]
        return [self.first.dataset, *sides, text, self.verdict]


def _signed(value: float) -> str:
    return f"{round(value, 2) + 0.0:+.2f}"


@dataclass(frozen=True)
class Comparison:
    """The claim is that `first` leads `second` by at least `least` dB. With no `least` it is shown and not judged.

    Only a `decisive` comparison can refute: one whose outcome more training would not explain.
    """

    dataset: str
    first: str
    second: str
    least: float | None = None
    decisive: bool = False
    told: bool = False  # whether the second was told the noise that the CSI error adds

    def judge(self, results: list[Result]) -> Finding | None:
        first, second = self._find(results, self.first, False), self._find(results, self.second, self.told)
        if not (first and second and first.crossing and second.crossing):
            return None
        lead = second.crossing.minus(first.crossing)
        # Neither a stand-in for the authors' network nor an uncertified search can settle a claim about the real one.
        stand_in = second.record["detector"].get("qualifier") or (
            second.record.get("certifies") and not is_ml_at_target(second)
        )
        if self.least is None:
            verdict = ""
        elif not stand_in and self.least < lead.low:
            verdict = HOLDS
        else:
            excluded = lead.high < self.least
            verdict = FAILS if excluded and self.decisive and not stand_in else UNDECIDED
        return Finding(first, second, lead, verdict)

    def _find(self, results: list[Result], name: str, told: bool) -> Result | None:
        for result in results:
            named = name in (result.detector, result.weights.get("name")) or name == base_name(result) == "ml"
            if named and result.dataset == self.dataset and bool(result.record.get("csi_aware")) == told:
                return result
        return None


def _short(result: Result) -> str:
    parameters = result.record["detector"]["parameters"]
    if is_study(result):
        return f"d = {parameters['features']}, L = {parameters['iterations']}"
    return result.label


def overall(verdicts: list[str]) -> str:
    judged = set(filter(None, verdicts))
    return FAILS if FAILS in judged else HOLDS if judged == {HOLDS} else UNDECIDED
