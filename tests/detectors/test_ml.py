import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from mimobench import Scenario, load_detector
from mimobench.detectors.classical import ml, ml_gurobi
from mimobench.signal.qam import Qam
from support import ROOT, draw, observe


def residuals(obs, x):
    return np.square(np.abs(obs.y.numpy().astype(complex) - x @ obs.H.numpy().astype(complex).mT)).sum(-1)


@pytest.mark.parametrize("looks_ahead", [False, True])
@pytest.mark.parametrize(("order", "tx"), [(4, 6), (16, 3), (64, 2), (256, 2)])
@pytest.mark.parametrize(("spare", "condition"), [(0, 1), (0, 1e3), (2, 30), (-1, 1)])
def test_equals_exhaustive_search(monkeypatch, order, tx, spare, condition, looks_ahead):
    if looks_ahead:
        # Small systems would end in the first stage, and never meet the later stages' bounds.
        monkeypatch.setattr(ml, "_STAGES", ((0, 1), (1, np.inf)))
        monkeypatch.setattr(ml, "_NODES_BETWEEN_SIGNALS", 7)
    chance, rx, qam = np.random.default_rng([order, spare + 1, looks_ahead]), tx + spare, Qam(order)
    H = chance.normal(size=(12 if order == 256 else 40, rx, tx, 2)).view(complex)[..., 0] / np.sqrt(2 * rx)
    left, gains, right = np.linalg.svd(H, full_matrices=False)
    H = (left * (gains * np.geomspace(1, 1 / condition, gains.shape[1]))[:, None]) @ right
    everything = qam.points[list(itertools.product(range(order), repeat=tx))].astype(complex)
    for noise_var in (3.0, 3 / order, 0.1 / order, 1e-7):
        obs = observe(H, chance.integers(order, size=(len(H), 1, tx)), order, noise_var)
        search = load_detector("ml").detect(obs)
        found = residuals(obs, qam.points[qam.nearest(search.estimates.numpy())])[:, 0]
        assert search.certified.all()
        assert np.allclose(found, residuals(obs, everything).min(1), rtol=1e-5, atol=1e-9)


def test_lookahead_bounds_lose_nothing_at_full_size(monkeypatch):
    obs, _ = draw(12, channels=30, vectors=2)
    monkeypatch.setattr(ml.EP, "detect", lambda self, obs: load_detector("zf").detect(obs))
    answers = []
    for stages in (((0, np.inf),), ((0, 1), (1, np.inf))):
        monkeypatch.setattr(ml, "_STAGES", stages)
        answers.append(load_detector("ml").detect(obs))
    assert answers[0].certified.all() and answers[1].certified.all()
    assert np.array_equal(answers[0].estimates, answers[1].estimates)


@pytest.mark.parametrize(("channel", "snr_db"), [("rayleigh", 13), ("correlated", 17)])
@pytest.mark.slow
@pytest.mark.long
def test_equals_gurobi_at_full_size(channel, snr_db):
    gurobi = load_detector("ml-gurobi")
    if reason := gurobi.decline(Scenario(rx=64, tx=32, qam=16)):
        pytest.skip(reason)
    obs, _ = draw(snr_db, channels=5, vectors=1, channel=channel)
    ours, theirs = load_detector("ml").detect(obs), gurobi.detect(obs)
    assert ours.certified.all() and theirs.certified.all()
    assert np.allclose(ours.estimates, theirs.estimates)


def test_gurobi_declines_with_the_reason(monkeypatch):
    import gurobipy

    def expired(**options):
        raise gurobipy.GurobiError(10009, "License expired")

    scenario = Scenario(rx=8, tx=4, qam=16)
    monkeypatch.setattr(gurobipy, "Env", expired)
    ml_gurobi._environment.cache_clear()
    assert "License expired" in load_detector("ml-gurobi").decline(scenario)
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    assert "pip install gurobipy" in load_detector("ml-gurobi").decline(scenario)


def test_a_spent_budget_certifies_nothing_and_keeps_the_best_seen():
    obs, _ = draw(6, channels=4, vectors=1)
    search = load_detector("ml[nodes=200]").detect(obs)
    start = Qam(16).points[Qam(16).nearest(load_detector("ep").detect(obs).numpy())]
    assert not search.certified.any()
    assert (residuals(obs, search.estimates.numpy()) <= residuals(obs, start) + 1e-5).all()


def test_very_low_snr_is_certified_and_a_channel_of_rank_one_is_given_up_early():
    assert load_detector("ml[nodes=2e6]").detect(draw(-20, channels=4, vectors=2)[0]).certified.all()
    obs, sent = draw(14, channels=1, vectors=1)
    search = load_detector("ml").detect(observe(obs.H.numpy()[:, :, [0] * 32], sent, 16, obs.noise_var))
    assert not search.certified.any() and search.multiplications < 1e9


@pytest.mark.slow
@pytest.mark.long
def test_ctrl_c_stops_a_search():
    code = (
        "from support import *; import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "hard = draw(8, 1, 1, rx=64, tx=64)[0]; load_detector('ml[nodes=1e5]').detect(hard); print(flush=True)\n"
        "load_detector('ml[nodes=1e14]').detect(hard)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT / "tests", stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        try:
            process.stdout.readline()
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
