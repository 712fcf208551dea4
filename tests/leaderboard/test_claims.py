"""Every claim can be reproduced, partly or not at all, on made-up results."""

import pytest

from mimobench.leaderboard.claims import Outcome, claim_comparisons, claim_words, judge_claims
from mimobench.leaderboard.collection import Collection
from mimobench.leaderboard.comparisons import Comparison, Verdict
from mimobench.leaderboard.complexity_claim import judge_complexity
from mimobench.report.claim_pages import claim_sections
from support import invented

TALL, WIDE = "uma-64x32-qam16", "uma-wide-64x32-qam16"


def placed(crossings):
    """One row for each (set, detector), which needs that SNR."""
    results = [invented(name, snr_db, seed, channels=256) for seed, ((_, name), snr_db) in enumerate(crossings.items())]
    for result, (dataset, _) in zip(results, crossings, strict=True):
        result.record["dataset"]["name"] = dataset
    return results


def rows(claim, first_db, second_db):
    """One for each side of the comparisons that the claim is judged by."""
    judged = [comparison for comparison in claim_comparisons()[claim] if comparison.least is not None]
    crossings = {(each.dataset, each.first): first_db for each in judged}
    return placed(crossings | {(each.dataset, each.second): second_db for each in judged})


def outcome(claim, results):
    return {found.name: found.outcome for found in judge_claims(results)}.get(claim)


def trained(detector, weights, snr_db, seed=0, vectors=1000):
    result = invented(detector, snr_db, seed)
    result.record["detector"]["weights"] = {"name": weights, "vectors": vectors}
    return result


@pytest.mark.parametrize("claim", claim_comparisons())
def test_the_outcome_follows_the_results(claim):
    assert outcome(claim, rows(claim, 13, 15)) == Outcome.REPRODUCED
    assert outcome(claim, rows(claim, 15, 13)) == Outcome.NOT_REPRODUCED


@pytest.mark.parametrize("claim", claim_comparisons())
def test_a_claim_that_lacks_a_row_is_not_reproduced_in_full(claim):
    assert outcome(claim, rows(claim, 13, 15)[:-1]) != Outcome.REPRODUCED


@pytest.mark.parametrize(
    ("beaten", "expected"),
    [
        ({(WIDE, "channelnet-mlp"), (WIDE, "oampnet")}, Outcome.PARTLY),
        ({(WIDE, "channelnet-mlp"), (TALL, "channelnet-mlp")}, Outcome.PARTLY),
        ({(WIDE, "oampnet"), (TALL, "channelnet-mlp")}, Outcome.NOT_REPRODUCED),
    ],
)
def test_partly_takes_a_whole_set_or_one_rival_everywhere(beaten, expected):
    crossings = {(dataset, name): 13 for dataset in (TALL, WIDE) for name in ("channelnet-mlp", "oampnet")}
    crossings |= dict.fromkeys(beaten, 15) | {(TALL, "channelnet-conv"): 13, (WIDE, "channelnet-conv"): 13}
    assert outcome("conv-on-uma", placed(crossings)) == expected


@pytest.mark.parametrize(
    ("seeds_db", "verdict", "lacks_seeds"),
    [
        ([14.5], Verdict.HOLDS, False),
        ([14.8], Verdict.UNDECIDED, True),
        ([14.8, 14.8], Verdict.UNDECIDED, True),
        ([14.8, 14.8, 14.85], Verdict.HOLDS, False),
        ([15.2, 15.2, 15.15], Verdict.FAILS, False),
        ([14.8, 14.8, 15.2], Verdict.UNDECIDED, False),
    ],
)
def test_a_close_verdict_needs_three_seeds_that_agree(seeds_db, verdict, lacks_seeds):
    first, *others = seeds_db
    results = [invented("oampnet", 15, seed=9), trained("channelnet-mlp", "net", first)]
    for seed, snr_db in enumerate(others, 1):
        results.append(trained(f"channelnet-mlp[weights=net-seed{seed}]", f"net-seed{seed}", snr_db, seed))
    finding = Comparison("rayleigh-64x32-qam16", "channelnet-mlp", "oampnet", least=0).judge(results)
    assert (finding.verdict, finding.lacks_seeds) == (verdict, lacks_seeds)
    assert [lead.value for lead in finding.other_leads] == pytest.approx([15 - each for each in others], abs=0.1)


def test_the_page_names_the_rivals_that_had_less_training():
    results = [
        trained("channelnet-mlp", "ours", 14, vectors=2_000_000),
        trained("oampnet", "theirs", 15, vectors=500_000),
        trained("amp-gnn", "brief", 15, vectors=50_000),
    ]
    sections = {section.title: section for section in claim_sections(Collection(results))}
    section = sections[claim_words()["level"]["title"]]
    assert "amp-gnn had less training than the network that it meets: 40 times" in section.caveat
    assert "oampnet had less training than the network that it meets: 4 times" in section.caveat
    assert section.remark.endswith(section.caveat)


@pytest.mark.parametrize(
    ("conv", "oampnet", "expected", "excused"),
    [(6e7, 1e9, Outcome.REPRODUCED, []), (6e7, 7e7, Outcome.PARTLY, ["oampnet"]), (2e8, 7e7, Outcome.PARTLY, [])],
)
def test_a_cheap_rival_is_put_down_to_our_form_only_if_the_papers_count_would_pass(conv, oampnet, expected, excused):
    counts = dict.fromkeys([*claim_words()["complexity"]["paper"], "ep", "kbest"], 1e10)
    counts |= {"channelnet-conv": conv, "oampnet": oampnet}
    table = {"rows": [{"detector": name, "rx": 256, "multiplications": count} for name, count in counts.items()]}
    claim = judge_complexity([table])
    assert (claim.outcome, list(claim.only_our_form)) == (expected, excused)
