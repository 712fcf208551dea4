"""What `new` writes."""

import runpy

import pytest

import mimobench
from support import draw, findings, llrs, rates


@pytest.mark.parametrize("trainable", [False, True])
def test_it_keeps_the_contract_and_its_llrs_are_calibrated(tmp_path, trainable):
    folder = mimobench.new_plugin("my-own", tmp_path / "new", trainable=trainable)
    name = f"{folder}/mimobench_my_own/__init__.py:MyOwn"
    if trainable:
        mimobench.train(name, folder / "mimobench_my_own/weights/w.safetensors", rx=8, tx=4, snr="8:14", steps=40)
    found = findings(lambda: mimobench.load_detector(name), 10, rx=8, tx=4)
    assert "the sign of its LLRs" in found and not any(found.values())
    obs, sent = draw(10, 256, 4, rx=8, tx=4)
    assert rates(llrs(name, obs), sent)[1] > rates(llrs("mmse", obs), sent)[0] - 0.01
    assert sum(key.startswith("test_") for key in runpy.run_path(folder / "tests/test_mimobench_my_own.py")) == 2
