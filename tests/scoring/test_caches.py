"""Whatever can change a count is in the key of the caches."""

import contextlib
import random
import shutil
from dataclasses import replace
from itertools import permutations

import pytest

import mimobench
from mimobench.entries import submission
from mimobench.entries.replay import Replay
from mimobench.plugins.facts import DetectorFacts
from mimobench.plugins.spec import Spec
from mimobench.running.subjects import Subject, subjects_of
from mimobench.scoring import installation
from mimobench.scoring.goal import goal_for
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.measures.ber import BitErrorRate
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.request import Request
from mimobench.training.tuning import tune_with
from support import FIXTURES, copy_package, score

NAME = "rayleigh-8x8-qam16"


def reused(scorer, dataset, detector="mmse", **request):
    job = scorer.job(subjects_of(detector)[0], dataset, Request([10], max_vectors=1024, **request))
    job.result()
    return not job.counter.scored


@pytest.fixture
def sources(tmp_path, monkeypatch):
    """A copy of the package's source, which the journal's key is then taken from."""
    copy_package(tmp_path / "copy")
    monkeypatch.setattr(installation, "_PACKAGE", tmp_path / "copy")
    return tmp_path / "copy"


@pytest.mark.parametrize(
    ("edited", "matters"),
    [
        ("scoring/measures/rate.py", True),
        ("coding/base_graphs.txt", True),
        ("signal/qam.py", True),
        ("cli/plot.py", False),
    ],
)
def test_an_edit_to_the_scoring_code_is_scored_again(scorer, small, empty_cache, sources, edited, matters):
    assert not reused(scorer, small) and reused(scorer, small)
    with (sources / edited).open("a") as stream:
        stream.write("\n")
    assert reused(scorer, small) != matters


def test_a_plugins_key_has_the_detectors_that_it_may_call_and_the_libraries(sources, tmp_path, monkeypatch):
    def keys():
        return [installation.scoring_fingerprint(built_in) for built_in in (True, False)]

    before = keys()
    (sources / "detectors/classical/ep.py").write_text("")
    edited = keys()
    (tmp_path / "sionna-9.dist-info").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    assert before[0] == edited[0] == keys()[0] and len({before[1], edited[1], keys()[1]}) == 3


def test_a_new_measure_changes_the_key(monkeypatch):
    before = installation.scoring_fingerprint(True)
    monkeypatch.setitem(MEASURES, "other", BitErrorRate())
    assert installation.scoring_fingerprint(True) != before


def test_each_setting_has_work_of_its_own(scorer, small, empty_cache):
    settings = [
        {},
        {"per_user": True},
        {"measure": "rate"},
        {"measure": "rate", "code_rate": 0.5},
        {"measure": "bler", "protocol": Protocol(llr_scale=0.5)},
    ]
    assert [reused(scorer, small, **request) for request in settings] == [False] * len(settings)
    assert all(reused(scorer, small, **request) for request in settings)


@pytest.mark.parametrize("order", [1, -1])
def test_one_name_with_other_weights_is_another_detector(scorer, small, empty_cache, order):
    """As when a replay pins the weights of a row, and `evaluate` then takes those of today."""
    pinned = Subject("oampnet", Spec("oampnet", {"weights": "oampnet-rayleigh-qam16"}))
    results = [
        scorer.score(subject, small, Request([10], max_vectors=1024))
        for subject in [pinned, *subjects_of("oampnet")][::order]
    ]
    assert [result.weights["name"] for result in results[::order]] == [
        "oampnet-rayleigh-qam16",
        "oampnet-rayleigh-qam16-v2",
    ]


COMMANDS = ("evaluate", "replay", "submit", "tune")


@pytest.mark.slow
@pytest.mark.parametrize(
    "orders", [[COMMANDS, COMMANDS[::-1]], pytest.param(list(permutations(COMMANDS)), marks=pytest.mark.long)]
)
def test_every_order_of_the_commands_on_one_cache_gives_the_same(scorer, tmp_path, monkeypatch, orders):
    """They share their workers, which saves starting a hundred."""
    dataset = mimobench.open_dataset(NAME)
    published = mimobench.read_result(FIXTURES / "stored-0.2" / "published-oampnet-8x8.parquet")
    published = replace(published, counts={snr_db: published.counts[snr_db] for snr_db in list(published.counts)[:2]})
    monkeypatch.setattr(submission, "open_scorer", lambda *arguments: contextlib.nullcontext(scorer))
    monkeypatch.setattr(submission, "_admit", lambda scorer, subject: DetectorFacts(name=subject.name))
    monkeypatch.setattr("mimobench.entries.entry._timed", lambda *arguments: [])
    monkeypatch.setattr("mimobench.entries.entry.write_complexity", lambda *arguments: None)

    def errors(result):
        return [point.symbol_errors for point in result.points]

    commands = {
        "evaluate": lambda: errors(score(scorer, "oampnet", dataset, max_vectors=64, snr=[20])),
        "replay": lambda: Replay(scorer, True, 1, random.Random(0)).finding(published),
        "submit": lambda: errors(
            mimobench.submit(
                "oampnet", tmp_path / "entry", dataset=NAME, max_vectors=64, near_target=True, force=True
            ).results[0]
        ),
        "tune": lambda: tune_with(scorer, subjects_of("mmse-pic")[0], NAME, goal_for(dataset.digest), 64).detector,
    }
    answers = []
    for order in orders:
        for folder in ("journal", "descriptions"):
            shutil.rmtree(dataset.path.parents[1] / folder, ignore_errors=True)
        answers.append({name: commands[name]() for name in order})
    assert answers[0]["replay"] is None and all(answer == answers[0] for answer in answers)
