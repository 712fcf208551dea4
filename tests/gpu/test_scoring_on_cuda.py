"""Scoring on a real GPU, against the processor. Without one, these are skipped."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from mimobench_langevin import Langevin

import mimobench
from mimobench import Scenario, load_detector
from mimobench.contract.answers import ask, ask_soft
from mimobench.contract.detector import gives_llrs
from mimobench.plugins.registry import is_ours, registered
from mimobench.signal.qam import Qam
from support import GPU, RECEIVERS, REFERENCES, assert_one_line_error, draw, needs_gpu, plugin, run

pytestmark = needs_gpu
DETECTORS = [name for name in registered() if is_ours(name) and name not in (*RECEIVERS, *REFERENCES, "ml-gurobi")]
SMALL = {"gepnet": (8, 8), "map": (6, 3)}


def answers(make, obs, device):
    detector = make()
    detector.prepare(Scenario(rx=obs.H.shape[1], tx=obs.H.shape[2], qam=16), device)
    obs = obs._mapped(lambda tensor: tensor.to(device))
    llrs = ask_soft(detector, obs).clip(-20, 20) if gives_llrs(detector) else None
    return Qam(16).nearest(ask(detector, obs)[0]), llrs


def assert_same_answers(make, obs):
    """Rounding may send an iteration another way, on a rare vector."""
    (decided, llrs), (expected, expected_llrs) = (answers(make, obs, device) for device in (GPU, "cpu"))
    assert (decided != expected).any(-1).mean() <= 0.02
    assert llrs is None or np.isclose(llrs, expected_llrs, rtol=0.02, atol=0.05).mean() >= 0.98


def assert_same_errors(result, expected):
    assert result.points and result.metadata.device == GPU
    for snr_db, counts in expected.counts.items():
        errors = counts["bit_errors"].astype(int)
        assert errors.sum() > 50
        assert abs(result.counts[snr_db]["bit_errors"] - errors).sum() <= 0.03 * errors.sum()


@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_answers_as_on_the_processor(name):
    rx, tx = SMALL.get(name, (64, 32))
    obs, _ = draw(14, 16, 8, rx=rx, tx=tx)
    assert_same_answers(lambda: load_detector("mmnet[steps=2]" if name == "mmnet" else name), obs)


def test_the_langevin_plug_in_answers_as_on_the_processor():
    assert_same_answers(Langevin, draw(14, 16, 8, rx=16, tx=8)[0])


@pytest.mark.parametrize("name", [name for name in DETECTORS if "prior" in load_detector(name).accepts])
def test_with_priors(name):
    obs, sent = draw(10, 16, 8, rx=6, tx=3)
    prior = np.random.default_rng(0).normal(2.0 * Qam(16).bits_of(sent) - 1, 2**0.5)
    assert_same_answers(lambda: load_detector(name), replace(obs, prior=torch.tensor(prior).float()))


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flat")
    sizes = {"rx": 8, "tx": 4, "snr": "8", "channels": 128, "vectors": 16}
    return {
        "plain": mimobench.generate(output=folder / "plain.h5", **sizes),
        "adc": mimobench.generate(output=folder / "adc.h5", adc_bits=3, **sizes),
        "csi": mimobench.generate(output=folder / "csi.h5", csi_snr=15, **sizes),
    }


@pytest.fixture(scope="module")
def slots(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slots")
    return {
        "alone": mimobench.generate("slot-umi-4x2-mcs14", folder / "alone.h5", slots=8, snr="3", seed=1),
        "jammed": mimobench.generate("slot-interference-16x4-mcs14", folder / "jammed.h5", slots=4, snr="5", seed=1),
    }


def assert_scored_alike(detector, dataset, **options):
    results = (
        mimobench.evaluate(detector, dataset, device=device, debug=True, full=True, **options)[0]
        for device in (GPU, "cpu")
    )
    assert_same_errors(*results)


@pytest.mark.parametrize(
    ("detector", "kind", "options"),
    [
        *((name, "plain", {}) for name in (*REFERENCES, "ml")),
        *((name, "adc", {}) for name in ("bussgang", "gamp", "ep-adc")),
        ("ep", "csi", {"csi_aware": True}),
        ("list-ep", "plain", {"measure": "rate"}),
        ("mmse-pic", "plain", {"measure": "bler", "passes": 2}),
    ],
)
def test_flat_sets(flat, detector, kind, options):
    assert_scored_alike(detector, flat[kind], **options)


@pytest.mark.parametrize("kind", ["alone", "jammed"])
@pytest.mark.parametrize(
    ("detector", "options"),
    [
        *(("mmse", {"estimator": name}) for name in ("ls", "lmmse", "irc", "true")),
        *((name, {"passes": 2}) for name in ("mmse-pic", "ep", "list-ep")),
        *((name, {}) for name in (*RECEIVERS, "channelnet-white", "oampnet")),
    ],
)
def test_slots(slots, kind, detector, options):
    assert_scored_alike(detector, slots[kind], **options)


@pytest.mark.parametrize("kind", [None, "receiver", "estimator"])
def test_what_new_writes(tmp_path, flat, slots, kind):
    (source,) = mimobench.new_plugin("mine", tmp_path / "new", **{kind: True} if kind else {}).glob("*/__init__.py")
    if kind == "estimator":
        assert_scored_alike("mmse", slots["alone"], estimator=f"{source}:Mine")
    else:
        assert_scored_alike(f"{source}:Mine", slots["alone"] if kind else flat["plain"])


@pytest.mark.parametrize("name", ["SionnaLMMSE", "SionnaEP", "SionnaKBest"])
def test_sionnas_detectors(flat, name):
    pytest.importorskip("sionna")
    import mimobench_sionna

    assert_scored_alike(getattr(mimobench_sionna, name), flat["plain"])


def test_workers_score_on_it_and_the_processor_replays_them(tmp_path, flat):
    detectors = "ep,kbest,nag-mcmc,channelnet-mlp"
    options = ["--dataset", flat["plain"].path, "--device", GPU, "--jobs", 2, "-o", tmp_path / "results"]
    finished = run("evaluate", "--detector", detectors, *options)
    assert finished.returncode == 0, finished.stderr
    findings = mimobench.replay(tmp_path / "results", dataset=flat["plain"].path, jobs=1)
    assert list(findings.values()) == [None] * 4


def test_a_plug_in_gets_its_tensors_there_also_on_dask(tmp_path, flat):
    distributed = pytest.importorskip("distributed")
    name = plugin(tmp_path, f"assert obs.y.device.type == {GPU!r}\nreturn obs.y @ torch.linalg.pinv(obs.H).mT")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        (result,) = mimobench.evaluate(name, flat["plain"], device=GPU, scheduler=cluster.scheduler_address, jobs=1)
    assert_same_errors(result, mimobench.evaluate("zf", flat["plain"], debug=True)[0])


def test_tuning_chooses_as_on_the_processor(flat):
    chosen = [
        mimobench.tune("mmse-pic", flat["plain"], snr="10:22:4", max_vectors=2048, jobs=1, device=device)
        for device in (GPU, "cpu")
    ]
    assert chosen[0].detector == chosen[1].detector


def test_an_entry_made_on_it_replays_on_the_processor(tmp_path):
    name = plugin(tmp_path, "return obs.y @ torch.linalg.pinv(obs.H).mT")
    entry = mimobench.submit(
        name, tmp_path / "entry", dataset="rayleigh-8x8-qam16", max_vectors=2048, jobs=1, device=GPU
    )
    assert list(mimobench.replay(entry.path, jobs=1).values()) == [None]


def test_a_gpu_that_is_not_there_is_refused_in_one_line(flat):
    missing = f"cuda:{torch.cuda.device_count()}"
    assert_one_line_error(
        run("evaluate", "--detector", "mmse", "--dataset", flat["plain"].path, "--device", missing), missing
    )
