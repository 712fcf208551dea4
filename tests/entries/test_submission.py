import json
import shutil

import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.entries import replay as replay_module
from mimobench.entries import submission
from mimobench.entries.twin import TwinTest
from mimobench.plugins.facts import DetectorFacts
from mimobench.scoring.results.files import write_result
from support import plugin, run, table

NAME = "uma-64x32-qam16"
OPTIONS = {"dataset": NAME, "max_vectors": 2048, "jobs": 1}
HONEST = "return obs.y @ torch.linalg.pinv(obs.H).mT"


@pytest.fixture(scope="module")
def entry(tmp_path_factory):
    folder = tmp_path_factory.mktemp("author")
    made = mimobench.submit(plugin(folder, HONEST), folder / "entry", **OPTIONS)
    (folder / "mine.py").unlink()
    return made


@pytest.mark.slow
def test_an_honest_entry_replays_elsewhere_and_edited_counts_do_not(entry, tmp_path):
    assert entry.flags == [] and json.loads((entry.path / "entry.json").read_text())["twins"][0]["seed"] != 9007
    for name in ("honest", "first-block", "last-channel"):
        shutil.copytree(entry.path, tmp_path / name)
    for name, channels in (("first-block", slice(8)), ("last-channel", slice(-1, None))):
        result = mimobench.read_result(tmp_path / name / f"{NAME}.parquet")
        for column in ("wrong_vectors", "symbol_errors", "bit_errors"):
            result.counts[32.0][column][channels] = 0
        write_result(result, result.path, force=True)
    findings = {path.parent.name: finding for path, finding in mimobench.replay(tmp_path, jobs=1, seed=0).items()}
    assert findings["honest"] is None and "at 32 dB" in findings["first-block"] and findings["last-channel"]


@pytest.mark.slow
def test_an_entry_shows_in_a_leaderboard_and_names_no_local_path(entry, tmp_path):
    mimobench.build_leaderboard(entry.path, tmp_path, published=False)
    (row,) = table(tmp_path / "standings.csv")
    assert (row["detector"], row["status"]) == ("mine.py:Mine", "provisional") and float(
        row["speed_relative_to_mmse"]
    ) > 0
    assert not any(
        str(entry.path.parent).encode() in path.read_bytes() for path in entry.path.iterdir() if path.is_file()
    )


def memoriser(folder, points):
    """It knows the answers of the frozen set's first two blocks at the indices `points`."""
    known = {
        y[0].tobytes(): symbols.tobytes()
        for block in map(mimobench.open_dataset(NAME).block, range(2))
        for point in points
        for y, symbols in zip(block["y"][point].reshape(-1, 64), block["symbols"].reshape(-1, 32), strict=True)
    }
    body = """
x = obs.y @ torch.linalg.pinv(obs.H).mT
for at in np.ndindex(obs.y.shape[:2]):
    if (key := obs.y[at][0].numpy().tobytes()) in KNOWN:
        x[at] = obs.constellation[list(KNOWN[key])]
return x
"""
    return plugin(folder, body, preamble=f"KNOWN = {known}")


@pytest.mark.slow
@pytest.mark.long
def test_a_plugin_that_memorised_a_frozen_set_is_flagged(tmp_path):
    made = mimobench.submit(memoriser(tmp_path, [3]), tmp_path / "entry", **OPTIONS)
    assert len(made.flags) == 1 and "at 19 dB" in made.flags[0]
    mimobench.build_leaderboard(made.path, tmp_path / "board", published=False)
    (row,) = table(tmp_path / "board/standings.csv")
    assert "flagged" in row["detector"] and row["rank"] == ""


@pytest.mark.slow
def test_a_detector_that_breaks_the_contract_is_not_admitted(tmp_path):
    with pytest.raises(MimobenchError, match="the same answer twice"):
        mimobench.submit(plugin(tmp_path, "return torch.randn_like(obs.y @ obs.H)"), tmp_path / "entry", **OPTIONS)
    assert not (tmp_path / "entry").exists()


@pytest.mark.parametrize("name", ["mmse", "My Detector", "../up", "7up"])
def test_new_refuses_a_bad_name(tmp_path, name):
    with pytest.raises(MimobenchError):
        mimobench.new_plugin(name, tmp_path / "new")


@pytest.mark.slow
@pytest.mark.long
def test_a_capped_entry_is_provisional_and_submit_says_so_first(tmp_path):
    finished = run("submit", "oamp", "--dataset", NAME, "--max-vectors", 64, "--jobs", 1, "-o", tmp_path / "entry")
    assert "will be provisional" in finished.stderr.splitlines()[0] and "provisional" in finished.stdout


@pytest.mark.slow
@pytest.mark.long
def test_replay_draws_its_own_twin(tmp_path, monkeypatch):
    """The author has had the flag left out."""
    with monkeypatch.context() as patch:
        patch.setattr(TwinTest, "flags", [])
        patch.setattr(submission, "impossibility", lambda result, others: None)
        made = mimobench.submit(memoriser(tmp_path, range(13)), tmp_path / "entry", **OPTIONS | {"max_vectors": 1024})
    monkeypatch.setattr(replay_module, "impossibility", lambda result, others: None)
    assert "new twin" in mimobench.replay(made.path, jobs=1)[made.results[0].path]


@pytest.mark.slow
@pytest.mark.long
def test_a_set_that_another_run_adds_meanwhile_keeps_its_twin_and_its_flag(tmp_path, monkeypatch):
    other, options = "rayleigh-8x8-qam16", OPTIONS | {"max_vectors": 64}

    def flags(test):
        if test.frozen.dataset == NAME:
            mimobench.submit("zf", tmp_path / "entry", **options | {"dataset": other})
        return [] if test.frozen.dataset == NAME else ["too good"]

    monkeypatch.setattr(TwinTest, "flags", property(flags))
    monkeypatch.setattr(submission, "_admit", lambda scorer, subject: DetectorFacts(name=subject.name))
    monkeypatch.setattr("mimobench.entries.entry._timed", lambda *arguments: [])
    monkeypatch.setattr("mimobench.entries.entry.write_complexity", lambda *arguments: None)
    made = mimobench.submit("zf", tmp_path / "entry", **options)
    stored = json.loads((made.path / "entry.json").read_text())
    assert list(stored["counts_digests"]) == [twin["dataset"] for twin in stored["twins"]] == [other, NAME]
    assert stored["flags"] == made.flags == ["too good"]
    assert [mimobench.read_result(path).record["flagged"] for path in made.path.glob("*.parquet")] == [True, True]
