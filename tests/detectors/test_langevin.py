"""The Langevin plug-in's shortcuts, against its plain form."""

import numpy as np
import pytest
import torch
from mimobench_langevin import Langevin, quick_chains
from mimobench_langevin.denoiser import exact_mean, table_of_means
from mimobench_langevin.steps_kernel import look_up

from mimobench.signal.qam import Qam
from support import decide, draw


@pytest.mark.parametrize("variance", [1.0, 0.02, 1e-4])
def test_the_table_is_the_denoiser(variance):
    levels = torch.tensor(Qam(64).levels, dtype=torch.float32)
    x = 1.5 * torch.randn(20_000, generator=torch.Generator().manual_seed(0))
    means = np.empty(len(x), np.float32)
    look_up(x.numpy(), *table_of_means(tuple(levels.tolist()), variance), np.empty(len(x), np.int32), means)
    assert np.abs(means - exact_mean(x.double(), levels.double(), variance).numpy()).max() < 2e-3 * Qam(64).spacing


def test_a_quick_chain_errs_as_often_and_ends_as_near_a_point_as_a_plain_one():
    obs, sent = draw(16, channels=128, vectors=8, rx=6, tx=4)
    figures = []
    for revision in (1, 2):
        ends = Langevin(trajectories=1, steps=20, revision=revision).detect(obs).numpy()
        decided = Qam(16).nearest(ends)
        strayed = np.abs(ends - obs.constellation.numpy()[decided]) ** 2
        figures.append(np.stack([(decided != sent).mean((1, 2)), strayed.mean((1, 2))]))
    differences = figures[1] - figures[0]
    assert figures[0][0].mean() > 0.03
    assert (np.abs(differences.mean(1)) < 4 * differences.std(1) / np.sqrt(128)).all()


def test_levels_are_skipped_only_once_no_decision_changes(monkeypatch):
    obs, _ = draw(13, channels=8, vectors=4, rx=16, tx=8)
    skipped = []
    drift_of = quick_chains._constant_drift

    def never_skip(x, to_prior, to_data, level, points):
        skipped.append(level.to_prior.any() and drift_of(x, to_prior, to_data, level, points) is not None)

    def only_late(x, to_prior, to_data, level, points):
        return drift_of(x, to_prior, to_data, level, points) if level.to_prior.any() else None

    monkeypatch.setattr(quick_chains, "_constant_drift", never_skip)
    stepped = decide(Langevin(trajectories=1), obs)
    monkeypatch.setattr(quick_chains, "_constant_drift", only_late)
    assert sum(skipped) >= 4 and (decide(Langevin(trajectories=1), obs) == stepped).all()
