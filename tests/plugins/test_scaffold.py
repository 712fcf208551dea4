"""What `new` writes."""

import runpy

import pytest

import mimobench
from mimobench.plugins.checks import CHANNELS, VECTORS, run_checks
from support import draw, llrs, rates, scenario_for


@pytest.mark.parametrize("trainable", [False, True])
def test_it_keeps_the_contract_and_its_llrs_are_calibrated(tmp_path, trainable):
    folder = mimobench.new_plugin("my-own", tmp_path / "new", trainable=trainable)
    name = f"{folder}/mimobench_my_own/__init__.py:MyOwn"
    if trainable:
        mimobench.train(name, folder / "mimobench_my_own/weights/w.safetensors", rx=8, tx=4, snr="8:14", steps=40)
    (obs, _), (other, sent) = (draw(snr_db, CHANNELS, VECTORS, rx=8, tx=4, seed=snr_db) for snr_db in (10, 14))

    def prepared():
        detector = mimobench.load_detector(name)
        detector.prepare(scenario_for(obs))
        return detector

    findings = run_checks(prepared, obs, other, sent)
    assert "the sign of its LLRs" in findings and not any(findings.values())
    obs, sent = draw(10, 256, 4, rx=8, tx=4)
    assert rates(llrs(name, obs), sent)[1] > rates(llrs("mmse", obs), sent)[0] - 0.01
    assert sum(key.startswith("test_") for key in runpy.run_path(folder / "tests/test_mimobench_my_own.py")) == 2
