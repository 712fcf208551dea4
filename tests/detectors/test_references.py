"""Against figures and code that we did not write."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from mimobench_langevin import Langevin
from mimobench_numpy_pic import ParallelCancellation

from mimobench.data.catalogue import catalogue
from mimobench.scoring.work import observation
from mimobench.signal.qam import Qam
from support import FIXTURES, ROOT, decide, draw, scenario_for, ser_and_error, table, whole

INDEPENDENT = table(FIXTURES / "independent-ser.csv")
PUBLISHED = table(ROOT / "leaderboards/results/published.csv")
OURS = {"sionna-lmmse": "mmse", "sionna-ep": "ep", "exact-ml": "ml"}


def curve(name, dataset, snrs, channels, vectors, **fields):
    """(SER, standard error) at each SNR, on draws of a frozen set's model with another seed."""
    recipe = replace(catalogue()[dataset].recipe, snr_db=tuple(snrs), channels=channels, vectors=vectors, seed=3)
    data = whole(recipe)
    return [
        ser_and_error(decide(name, observation(recipe, data, snr, slice(None)), **fields), data["symbols"])
        for snr in snrs
    ]


@pytest.mark.parametrize(("theirs", "dataset"), sorted({(row["detector"], row["dataset"]) for row in INDEPENDENT}))
def test_agrees_with_every_independent_row(theirs, dataset):
    rows = [row for row in INDEPENDENT if (row["detector"], row["dataset"]) == (theirs, dataset)]
    vectors = {"sionna-lmmse": 32, "sionna-ep": 4 if "128" in dataset else 16, "exact-ml": 4}[theirs]
    for row, (ser, error) in zip(
        rows, curve(OURS[theirs], dataset, [float(row["snr_db"]) for row in rows], 512, vectors), strict=True
    ):
        theirs_error = float(row["standard_error"])
        # A sample with few errors understates its own spread, so take at least theirs, scaled to our size.
        error = max(error, theirs_error * np.sqrt(int(row["vectors"]) / (512 * vectors)))
        assert abs(ser - float(row["ser"])) < 3.5 * np.hypot(error, theirs_error), (row, ser)


def published(detector, dataset, above):
    rows = [
        row for row in PUBLISHED if row["detector"].startswith(detector) and row["dataset"] == dataset and row["ser"]
    ]
    return {float(row["snr_db"]): float(row["ser"]) for row in rows if float(row["ser"]) > above}


@pytest.mark.parametrize("dataset", ["rayleigh-64x32-qam16", "rayleigh-64x32-qam64"])
def test_amp_is_within_15_percent_of_the_published_rows(dataset):
    expected = published("AMP", dataset, above=2e-3)
    assert [ser for ser, _ in curve("amp", dataset, list(expected), 1024, 16)] == pytest.approx(
        list(expected.values()), rel=0.15
    )


def test_the_numpy_example_reproduces_the_published_parallel_cancellation():
    expected = published("ZF-PIC", "rayleigh-64x32-qam16", above=1e-2)
    for (ser, error), theirs in zip(
        curve(ParallelCancellation(), "rayleigh-64x32-qam16", list(expected), 256, 8), expected.values(), strict=True
    ):
        assert abs(ser - theirs) < 4 * error


def test_langevin_is_near_ml_where_mmse_is_not():
    obs, sent = draw(17, channels=24, vectors=2, channel="correlated")
    assert (
        ser_and_error(decide(Langevin(trajectories=5), obs), sent)[0] < ser_and_error(decide("mmse", obs), sent)[0] / 4
    )


@pytest.mark.parametrize(("ours", "theirs"), [("mmse", "SionnaLMMSE"), ("ep", "SionnaEP"), ("kbest", "SionnaKBest")])
def test_beside_the_real_sionna_on_the_same_inputs(ours, theirs):
    """Sionna's K-best orders by column norm, so it is compared at a size where both are close to ML."""
    import mimobench_sionna

    obs, sent = draw(12, channels=64, vectors=2, **({"rx": 16, "tx": 8} if ours == "kbest" else {}))
    peer, decided = getattr(mimobench_sionna, theirs)(), decide(ours, obs)
    peer.prepare(scenario_for(obs))
    if ours == "ep":
        # Sionna starts from the levels' sample variance, 2/3, where their energy is 1/2.
        peer._detector._es = torch.tensor(0.5)
    assert (decided != sent).any(2).sum() > 15
    assert (decided != Qam(16).nearest(peer.detect(obs).numpy())).any(2).sum() <= 1
