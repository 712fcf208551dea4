"""The claims page, as text."""

from dataclasses import dataclass
from typing import Any

from mimobench.files import slug
from mimobench.leaderboard.claims import Claim, claim_words, judge_claims
from mimobench.leaderboard.collection import Collection
from mimobench.leaderboard.comparisons import Finding
from mimobench.leaderboard.complexity_claim import ComplexityClaim, judge_complexity
from mimobench.leaderboard.ranking import base_name, is_study
from mimobench.scoring.results import wording
from mimobench.scoring.results.result import Result
from mimobench.text import ABSENT, amount, ratio

_HEADING = ["Set", "First", "SNR, dB", "Second", "SNR, dB", "Lead, dB", "Verdict"]


class Linked(str):
    """A cell that names a set or a detector, with the file of its page."""

    board: str = ""
    detector: str = ""


def _to_board(result: Result) -> Linked:
    cell = Linked(result.dataset)
    cell.board = slug(result.dataset)
    return cell


def _to_detector(words: str, name: str) -> Linked:
    cell = Linked(words)
    cell.detector = slug(name.partition("[")[0])
    return cell


@dataclass(frozen=True)
class Section:
    title: str
    test: str
    verdict: str
    tables: list[list[list[str]]]  # the first row of each is its heading
    remark: str


def claim_sections(collection: Collection) -> list[Section]:
    words = claim_words()
    sections = [_section(claim, **words[claim.name]) for claim in judge_claims(collection.results)]
    complexity = judge_complexity(collection.timings)
    return sections + ([_complexity_section(complexity, words["complexity"])] if complexity else [])


def _section(claim: Claim, title: str, test: str) -> Section:
    judged = [result for finding in claim.findings if finding.verdict for result in (finding.first, finding.second)]
    return Section(title, test, claim.verdict, [[_HEADING, *map(_row, claim.findings)]], _caveat(judged))


def _caveat(results: list[Result]) -> str:
    budgets: dict[str, set[int]] = {}
    for result in results:
        if "vectors" in result.weights:
            budgets.setdefault(base_name(result), set()).add(result.weights["vectors"])
    spans = [
        f"{name} {' to '.join(dict.fromkeys([amount(min(seen)), amount(max(seen))]))}" for name, seen in budgets.items()
    ]
    return f"Caveat: the paper's ChannelNets had 1.2 G training vectors. Ours: {', '.join(spans)}." if spans else ""


def _row(finding: Finding) -> list[str]:
    sides: list[str] = []
    for result in (finding.first, finding.second):
        sides += [_to_detector(_short(result), result.detector), wording.needed(result)[0]]
    return [_to_board(finding.first), *sides, wording.difference(finding.lead, "+", ends=True), finding.verdict or ""]


def _short(result: Result) -> str:
    if not is_study(result):
        return result.label
    parameters = result.metadata.detector.parameters
    size = f"d = {parameters['features']}, L = {parameters['iterations']}"
    return f"{size}, ReLU" if parameters.get("activation") == "relu" else size


def _complexity_section(claim: ComplexityClaim, words: dict[str, Any]) -> Section:
    by_detector: dict[str, list[dict[str, Any]]] = {}
    for row in claim.table["rows"]:
        by_detector.setdefault(row["detector"], []).append(row)
    sizes = [f"{row['rx']} x {row['tx']}" for row in by_detector["mmse"]]
    counts = [["Multiplications (the paper's)", *sizes]]
    times = [["Milliseconds for 256 vectors, inference / training", *sizes]]
    for name, rows in sorted(by_detector.items()):
        if not any(row.get("multiplications") or row.get("inference_ms") for row in rows):
            continue
        label = name + (f" ({rows[0]['qualifier']})" if rows[0].get("qualifier") else "")
        ours = [amount(row.get("multiplications")) for row in rows]
        theirs = [f" ({amount(count)})" for count in words["paper"].get(name, ())] or [""] * len(rows)
        counts.append([_to_detector(label, name), *map("".join, zip(ours, theirs, strict=True))])
        spans = [[ratio(row[key]) for key in ("inference_ms", "training_ms") if row.get(key)] for row in rows]
        times.append(
            [
                _to_detector(f"{label} (compiled)" if rows[0].get("compiled") else label, name),
                *(" / ".join(span) or ABSENT for span in spans),
            ]
        )
    listed = ", ".join(f"{name} {ratio(factor)}" for name, factor in claim.factors.items())
    remark = f"Multiplications at 256 x 128, as a multiple of ChannelNet-Conv's: {listed}. "
    remark += f"Times are from one thread of: {claim.table['processor']}."
    return Section(words["title"], words["test"], claim.verdict, [counts, times], remark)
