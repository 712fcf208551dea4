"""Every claim can hold, fail and stay open, on made-up results."""

import pytest

from mimobench.leaderboard.claims import claim_comparisons, judge_claims
from mimobench.leaderboard.comparisons import Verdict
from support import invented


def rows(claim, first_db, second_db):
    """One for each side of the comparisons that the claim is judged by."""
    judged = [comparison for comparison in claim_comparisons()[claim] if comparison.least is not None]
    crossings = {(each.dataset, each.first): first_db for each in judged}
    crossings |= {(each.dataset, each.second): second_db for each in judged}
    results = [invented(name, snr_db, seed, channels=256) for seed, ((_, name), snr_db) in enumerate(crossings.items())]
    for result, (dataset, _) in zip(results, crossings, strict=True):
        result.record["dataset"]["name"] = dataset
    return results


def verdict(claim, results):
    return {found.name: found.verdict for found in judge_claims(results)}.get(claim)


@pytest.mark.parametrize("claim", claim_comparisons())
def test_the_verdict_follows_the_results(claim):
    assert verdict(claim, rows(claim, 13, 15)) == Verdict.HOLDS
    assert verdict(claim, rows(claim, 15, 13)) == Verdict.FAILS


@pytest.mark.parametrize("claim", claim_comparisons())
def test_a_claim_that_lacks_a_row_does_not_hold(claim):
    assert verdict(claim, rows(claim, 13, 15)[:-1]) in (Verdict.UNDECIDED, None)


def test_a_lead_whose_interval_spans_the_threshold_is_undecided():
    assert verdict("conv-on-uma", rows("conv-on-uma", 13, 13.75)) == Verdict.UNDECIDED
