"""Ranges and lists in a detector's brackets."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mimobench
from mimobench import MimobenchError
from mimobench.plugins.sweeps import values_of
from mimobench.running.pool import InProcess
from mimobench.running.subjects import subjects_of
from mimobench.running.sweeps import expand_sweeps

SOURCE = """
from pathlib import Path
from typing import Literal
import torch, mimobench

class Mine(mimobench.Detector):
    steps: int = 1
    gain: float = 1.0
    flag: bool = False
    form: Literal["a", "b", "c,d"] = "a"
    text: str = ""
    file: Path | None = None

    def detect(self, obs):
        return self.gain * obs.y @ torch.linalg.pinv(obs.H).mT
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    return str(tmp_path / "mine.py")


def expanded(name):
    return [subject.name.partition("[")[2][:-1] for subject in expand_sweeps(subjects_of(name), InProcess().call)]


@pytest.mark.parametrize(
    ("settings", "members"),
    [
        ("steps=1:3", ["steps=1", "steps=2", "steps=3"]),
        ("gain=0.1:0.3:0.1", ["gain=0.1", "gain=0.2", "gain=0.3"]),
        ("steps=100, 10:20:10,100", ["steps=100", "steps=10", "steps=20"]),
        ("form=a,b,flag=true,false", [f"form={form},flag={flag}" for form in "ab" for flag in ("true", "false")]),
        ("text=1:3,steps=1,2", ["text=1:3,steps=1", "text=1:3,steps=2"]),
    ],
)
def test_each_value_gives_a_detector(mine, settings, members):
    assert expanded(f"{mine}[{settings}]") == members


@pytest.mark.parametrize(
    "settings",
    ["text=64,64", "text=1:8", r"file=C:\runs\1,2\w.bin", "text=ep[iterations=1:8,damping=0.5]", "form=c,d"],
)
def test_a_value_that_could_be_read_keeps_its_meaning(mine, settings):
    assert expanded(f"{mine}[{settings}]") == [settings]


@given(st.integers(-50, 50), st.integers(1, 9), st.integers(1, 30))
def test_a_range_in_tenths_is_exact_and_includes_its_end(start, step, steps):
    values = values_of("x", f"{start / 10}:{(start + steps * step) / 10}:{step / 10}")
    assert list(map(float, values)) == [(start + index * step) / 10 for index in range(steps + 1)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("steps=1:2:9", "not MATLAB's order"),
        ("gain=0.1:0.1:0.9", "not MATLAB's order"),
        ("steps=8:1", "takes no step"),
        ("steps=1:1e12", "1,000,000,000,000 members, over the limit of 256"),
        ("steps=1:20,gain=1:20", "over steps, gain has 400 members"),
        ("steps=1,,2", "empty place"),
    ],
)
def test_bad_sweeps(mine, settings, message):
    with pytest.raises(MimobenchError, match=message):
        expanded(f"{mine}[{settings}]")


def test_evaluate_scores_each_member_as_if_it_were_named_alone(mine, tmp_path):
    dataset = mimobench.generate(output=tmp_path / "tiny.h5", rx=4, tx=2, snr=12, channels=16)
    half, whole = results = mimobench.evaluate(f"{mine}[gain=0.5,1]", dataset, debug=True)
    (alone,) = mimobench.evaluate(f"{mine}[gain=1]", dataset, debug=True)
    assert whole.points == alone.points and half.points[0].ser > 2 * whole.points[0].ser
    figure = mimobench.plot(results, detectors=f"{mine}[gain=1,0.5]", x="gain")
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[0.5, half.points[0].ser], [1, whole.points[0].ser]]
