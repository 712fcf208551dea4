"""Against figures and code that we did not write."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from mimobench_langevin import Langevin
from mimobench_numpy_pic import ParallelCancellation

from mimobench import Detector
from mimobench.contract.from_blocks import observation
from mimobench.data.catalogue import catalogue
from mimobench.signal.qam import Qam
from support import FIXTURES, ROOT, decide, draw, like, scenario_for, ser_and_error, table, whole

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
@pytest.mark.slow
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
@pytest.mark.slow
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


class TheirMMSE(Detector):
    """GEPNet's authors leave the bias in, and load the diagonal with half of the noise variance."""

    def detect(self, obs):
        gram = obs.H.mH @ obs.H + obs.noise_var / 2 * torch.eye(obs.H.shape[2])
        return torch.linalg.solve(gram, obs.H.mH @ obs.y.mT).mT


def shares_wrong(measure, decided, sent, qam):
    """For each channel. A paper that counts real components was converted to symbols as if they were independent."""
    wrong, side = decided ^ sent, Qam(qam).side
    if measure == "components":
        return np.stack([wrong // side > 0, wrong % side > 0], -1).mean((1, 2, 3))
    return Qam(qam).bits_of(wrong).mean((1, 2, 3)) if measure == "ber" else (wrong > 0).mean((1, 2))


@pytest.mark.parametrize(
    ("ours", "theirs", "dataset", "measure", "snrs", "channels", "slack"),
    [
        ("ep", "EP", "rayleigh-8x8-qam16", "ser", (15, 20, 25), 2048, 0),
        pytest.param("gepnet", "GEPNet", "rayleigh-8x8-qam16", "ser", (15, 20), 2048, 0, marks=pytest.mark.long),
        (TheirMMSE(), "MMSE", "rayleigh-8x8-qam16", "ser", (15, 25, 35), 2048, 0),
        # Read off a figure, to 5%.
        ("ep[damping=0.7]", "EP", "rayleigh-16x16-qam64", "components", (28, 32), 1024, 0.05),
        ("mmse", "MMSE", "rayleigh-32x32-qam16", "ber", (20.02, 26.02), 512, 0),
        # Ours cancels real components in an order of their own, which gains a little.
        ("mmse-sic", "MMSE-SIC", "rayleigh-32x32-qam16", "ber", (20.02, 24.02), 512, 0.12),
        ("ml[nodes=1e6]", "ML", "rayleigh-32x32-qam16", "ber", (18.02,), 192, 0),
    ],
)
@pytest.mark.slow
def test_square_systems_agree_with_the_published_curves(ours, theirs, dataset, measure, snrs, channels, slack):
    rows = {float(row["snr_db"]): row for row in PUBLISHED if (row["detector"], row["dataset"]) == (theirs, dataset)}
    for snr_db in snrs:
        (obs, sent), expected = like(dataset, snr_db, channels, 4), float(rows[snr_db]["ser"] or rows[snr_db]["ber"])
        expected = 1 - np.sqrt(1 - expected) if measure == "components" else expected
        shares = shares_wrong(measure, decide(ours, obs), sent, len(obs.constellation))
        assert abs(shares.mean() - expected) < 3.5 * shares.std() / np.sqrt(channels) + slack * expected, snr_db


@pytest.mark.parametrize(
    ("name", "on_uma", "on_square"),
    [("mmse-sic", 0.22, 0.10), ("admin", 0.21, 0.075), ("mmse-pic", 0.11, 0.030), ("nag-mcmc", 0.25, 0.020)],
)
def test_the_usual_rivals_agree_with_separately_written_ones(name, on_uma, on_square):
    """Their figures are from 512 vectors, as ours are."""
    for dataset, snr_db, expected in (("uma-64x32-qam16", 18, on_uma), ("rayleigh-32x32-qam16", 20, on_square)):
        obs, sent = like(dataset, snr_db, 128, 4)
        ser, error = ser_and_error(decide(name, obs), sent)
        assert abs(ser - expected) < 3 * np.sqrt(2) * error


def test_robust_ep_agrees_with_a_separately_written_one():
    obs, sent = like("student-t-64x32-qam16", 12, 64, 4)
    ser, error = ser_and_error(decide("ep-robust", obs), sent)
    assert abs(ser - 4.4e-3) < 3.5 * error


def test_mmse_pic_starts_as_sionnas_and_gains_from_real_components():
    from sionna.phy import mapping, mimo

    (obs, sent), points = draw(17, 512, 1, rx=16, tx=12), mapping.Constellation("qam", 4).points
    noise, options = obs.noise_var * torch.eye(16, dtype=torch.cfloat).expand(512, -1, -1), {"hard_out": True}
    for passes in (1, 4):
        peer = mimo.MMSEPICDetector("symbol", "app", passes, "qam", 4, **options)
        theirs = Qam(16).nearest(points[peer(obs.y[:, 0], obs.H, noise, torch.zeros(512, 12, 16)).long()].numpy())
        ours = decide(f"mmse-pic[iterations={passes}]", obs)
        assert (ours[:, 0] != theirs).sum() <= 1 if passes == 1 else (ours != sent).sum() < (theirs != sent[:, 0]).sum()
