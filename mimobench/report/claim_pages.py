"""The claims page, as text."""

from dataclasses import dataclass
from typing import Any

from mimobench.files import slug
from mimobench.leaderboard.arrays import Array, swept_arrays
from mimobench.leaderboard.claims import Claim, claim_words, judge_claims
from mimobench.leaderboard.collection import Collection, study_results
from mimobench.leaderboard.comparisons import Finding
from mimobench.leaderboard.complexity_claim import ComplexityClaim, judge_complexity
from mimobench.leaderboard.ranking import base_name, is_study
from mimobench.scoring.results import wording
from mimobench.scoring.results.result import Result
from mimobench.text import ABSENT, amount, ratio, span

_HEADING = ["Set", "First", "SNR, dB", "Second", "SNR, dB", "Lead, dB", "With other seeds", "Verdict"]
_LESS_TRAINING = 1.5  # times fewer vectors


class Linked(str):
    """A cell that names a set or a detector, with the file of its page."""

    board: str = ""
    detector: str = ""


def _to_board(result: Result) -> Linked:
    cell = Linked(result.dataset)
    cell.board = slug(result.dataset) if result.metadata.dataset.official else ""
    return cell


def _to_detector(words: str, name: str) -> Linked:
    cell = Linked(words)
    cell.detector = slug(name.partition("[")[0])
    return cell


@dataclass(frozen=True)
class Section:
    title: str
    test: str
    verdict: str  # empty if the section is context alone
    tables: list[list[list[str]]]  # the first row of each is its heading
    remark: str
    caveat: str = ""  # what the summary of verdicts must add
    is_ours: bool = False  # whether it is our own conjecture, and no claim of the paper


def claim_sections(collection: Collection) -> list[Section]:
    words = claim_words()
    results = [*collection.results, *study_results()]
    sections = {claim.name: _section(claim, **words[claim.name]) for claim in judge_claims(results)}
    if arrays := swept_arrays(results):
        sections["arrays"] = _arrays_section(arrays, words["arrays"])
    if complexity := judge_complexity(collection.timings):
        sections["complexity"] = _complexity_section(complexity, words["complexity"])
    return [sections[name] for name in words if name in sections]


def _section(claim: Claim, title: str, test: str, ours: bool = False) -> Section:
    judged = [finding for finding in claim.findings if finding.verdict]
    budgets = _budgets([result for finding in claim.findings for result in (finding.first, finding.second)])
    caveat = " ".join(filter(None, [_less_training(judged), _matched_filter(judged)]))
    table = [_HEADING, *map(_row, claim.findings)]
    return Section(title, test, claim.outcome, [table], f"{budgets} {caveat}".strip(), caveat, ours)


def _matched_filter(findings: list[Finding]) -> str:
    rivals = [finding.second for finding in findings if base_name(finding.second) == "amp"]
    if any(rival.metadata.detector.parameters["iterations"] == 1 for rival in rivals):
        return "AMP diverges on such channels, so its tuned form makes one iteration, which is a matched filter."
    return ""


def _budgets(results: list[Result]) -> str:
    budgets: dict[str, list[float]] = {}
    for result in results:
        if "vectors" in result.weights:
            budgets.setdefault(base_name(result), []).append(result.weights["vectors"])
    spans = [f"{name} {span(seen, amount)}" for name, seen in budgets.items()]
    return f"The paper's ChannelNets had 1.2 G training vectors. Ours: {', '.join(spans)}." if spans else ""


def _less_training(findings: list[Finding]) -> str:
    shortfalls: dict[str, list[float]] = {}
    for finding in findings:
        first, second = (result.weights.get("vectors") for result in (finding.first, finding.second))
        if first and second and first >= _LESS_TRAINING * second:
            shortfalls.setdefault(base_name(finding.second), []).append(first / second)
    return " ".join(
        f"{name} had less training than the network that it meets: {span(factors, ratio)} times fewer vectors."
        for name, factors in shortfalls.items()
    )


def _row(finding: Finding) -> list[str]:
    sides: list[str] = []
    for result in (finding.first, finding.second):
        sides += [_to_detector(_short(result), result.detector), wording.needed(result)[0]]
    lead = wording.difference(finding.lead, "+", ends=True)
    others = ", ".join(wording.difference(other, "+") for other in finding.other_leads)
    seeds = "too few seeds" if finding.lacks_seeds else others
    return [_to_board(finding.first), *sides, lead, seeds, finding.verdict or ""]


def _short(result: Result) -> str:
    if not result.metadata.dataset.official:  # the section says which weights these have
        return base_name(result)
    if not is_study(result):
        return result.label
    parameters = result.metadata.detector.parameters
    size = f"d = {parameters['features']}, L = {parameters['iterations']}"
    return f"{size}, ReLU" if parameters.get("activation") == "relu" else size


def _arrays_section(arrays: list[Array], words: dict[str, Any]) -> Section:
    heading = ["Array", "Median condition number", *map(base_name, arrays[0].results)]
    rows = [[array.name, f"{array.condition_number:.0f}", *map(_with_interval, array.results)] for array in arrays]
    return Section(words["title"], words["test"], "", [[heading, *rows]], words["remark"])


def _with_interval(result: Result) -> str:
    snr_db, interval = wording.needed(result)
    return snr_db if interval == ABSENT else f"{snr_db} ({interval})"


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
    for name, factor in claim.only_our_form.items():
        remark += f"The claim fails only against our own faster {name}: "
        remark += f"by the paper's count its multiple is {ratio(factor)}. "
    remark += f"Times are from one thread of: {claim.table['processor']}."
    return Section(words["title"], words["test"], claim.outcome, [counts, times], remark)
