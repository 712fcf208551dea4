"""Entries, twins and replays on a small stand-in for a frozen set of slots."""

import shutil
from contextlib import nullcontext
from dataclasses import replace

import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.data.catalogue import catalogue
from mimobench.entries import replay, submission
from mimobench.inspection import complexity
from mimobench.running.inside.loader import Loader
from mimobench.running.pool import InProcess
from mimobench.scoring.results.files import write_result
from support import table

NAME = "slot-small"
MEMORISER = """
import numpy as np
from mimobench_mine import Mine

class Memoriser(Mine):
    def estimate(self, slot):
        H, variance = super().estimate(slot)
        for index, y in enumerate(slot.y.numpy()):
            if (key := y[0, 0, 0].tobytes()) in KNOWN:
                H[index] = H.new_tensor(KNOWN[key])
        return H, variance
"""


@pytest.fixture
def frozen(tmp_path, monkeypatch, here, empty_cache):
    """All runs in this process, since no worker would know the set."""
    options = {"slots": 64, "rx": 4, "tx": 2, "prbs": 1, "mcs": 4, "snr": "-4:6:2", "seed": 5}
    dataset = mimobench.generate(output=tmp_path / "set.h5", **options)
    like = catalogue()["slot-umi-4x2-mcs14"]
    monkeypatch.setitem(catalogue(), NAME, replace(like, name=NAME, digest=dataset.digest, recipe=dataset.recipe))
    for module in (submission, replay):
        monkeypatch.setattr(module, "open_scorer", lambda *_, **__: nullcontext(here))
    # Watching a plug-in's files would leave hooks in this process.
    load = Loader.__init__
    monkeypatch.setattr(Loader, "__init__", lambda self, subject, watched: load(self, subject, watched=False))
    monkeypatch.setattr(complexity, "LocalPool", lambda _: nullcontext(InProcess()))
    monkeypatch.setattr("mimobench.inspection.timing._SECONDS", 0.02)
    monkeypatch.setattr("mimobench.inspection.timing._LOOP_SECONDS", 0.02)
    return dataset


def template(folder, role):
    (source,) = mimobench.new_plugin("mine", folder / role, **{role: True}).glob("*/__init__.py")
    text = source.read_text().replace('Card.read(Path(__file__).with_name("card.toml"))', "Card()")
    (folder / f"my_{role}.py").write_text(text)
    return folder / f"my_{role}.py"


def standings(entry, folder):
    mimobench.build_leaderboard(entry.path, folder, published=False)
    return table(folder / "standings.csv")


@pytest.mark.slow
def test_a_receiver_enters_the_slots_among_its_sets_and_is_ranked(frozen, tmp_path):
    name = f"{template(tmp_path, 'receiver')}:Mine"
    entry = mimobench.submit(name, tmp_path / "entry", dataset=f"rayleigh-8x8-qam16,{NAME}", near_target=True)
    (row,) = standings(entry, tmp_path / "board")
    assert (row["dataset"], row["detector"], row["rank"]) == (NAME, "my_receiver.py:Mine", "1")
    assert (row["estimator"], row["passes"], entry.flags) == ("", "1", []) and float(row["speed_relative_to_mmse"]) > 0
    with pytest.raises(MimobenchError, match="whole receiver, and runs on sets of slots alone"):
        mimobench.submit(name, tmp_path / "other", dataset="rayleigh-8x8-qam16")


@pytest.mark.slow
def test_an_estimator_travels_with_its_entry_and_a_forged_one_does_not_replay(frozen, tmp_path):
    source = template(tmp_path, "estimator")
    entry = mimobench.submit("ep", tmp_path / "entry", dataset=NAME, estimator=str(source), passes=2, near_target=True)
    source.unlink()
    (row,) = standings(entry, tmp_path / "board")
    assert (row["rank"], row["estimator"], row["passes"]) == ("1", "my_estimator.py", "2")
    assert float(row["speed_relative_to_mmse"]) > 0 and "--estimator my_estimator.py" in row["command"]
    assert not any(str(tmp_path).encode() in path.read_bytes() for path in entry.path.iterdir() if path.is_file())
    assert list(mimobench.replay(entry.path, quick=True).values()) == [None]
    (told,) = mimobench.evaluate("ep", NAME, estimator="true", near_target=True, debug=True)
    (honest,) = mimobench.evaluate("ep", NAME, near_target=True, debug=True)
    told.record = honest.record
    write_result(told, tmp_path / "forged.parquet", force=True)
    assert "on file" in mimobench.replay(told.path, quick=True)[told.path]
    with pytest.raises(MimobenchError, match="true is never ranked"):
        mimobench.submit("ep", tmp_path / "other", dataset=NAME, estimator="true")


@pytest.mark.slow
@pytest.mark.long
def test_an_estimator_that_memorised_the_channels_is_flagged(frozen, tmp_path):
    shutil.move(template(tmp_path, "estimator"), tmp_path / "mimobench_mine.py")
    truth = mimobench.generate(NAME, tmp_path / "truth.h5", store_channels=True)
    known = {y[0, 0, 0].tobytes(): slot["H"][0, 0].tolist() for slot in truth for y in slot["y"]}
    (tmp_path / "cheat.py").write_text(f"{MEMORISER}\nKNOWN = {known}\n")
    entry = mimobench.submit("mmse", tmp_path / "entry", dataset=NAME, estimator=f"{tmp_path}/cheat.py:Memoriser")
    assert entry.flags
