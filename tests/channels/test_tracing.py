"""How a cluster's rays are paired, and how much each leaks into the other polarisation."""

import numpy as np
import pytest
from scipy import stats

from mimobench.channels.rays.synthesis import COLUMN_STEP, FIRST_GAIN, ROW_STEP, SYMBOL_STEP
from mimobench.channels.rays.tracing import CLUSTER_WORDS, Clusters, trace

LINKS = 4000


def one_cluster(ray_spreads, subcluster_seconds=0.0, xpr_db=(0.0, 0.0), user_zenith=90.0):
    """Straight ahead of the panel, and across the user's path. Returns (links, steps and gains, rays)."""
    fields = {
        "powers": [0.0, 1.0],
        "delays": [0.0, 0.0],
        "angles": [[0.0, 90.0, 90.0, user_zenith]] * 2,
        "ray_spreads": ray_spreads,
        "subcluster_seconds": [0.0, subcluster_seconds],
        "xpr_db": xpr_db,
        "user_axes": [0.0, 0.0, 1.0],
        "user_steps": [0.2, 0.1],
    }
    clusters = Clusters(**{name: np.array([value] * LINKS, float) for name, value in fields.items()})
    words = np.random.default_rng(1).integers(2**32, size=(LINKS, 2, CLUSTER_WORDS), dtype=np.uint32)
    phasors = trace(clusters, words, ports=2, tilt_degrees=0.0).phasors[..., :20]
    return phasors[:, 0] + 1j * phasors[:, 1]


def ranks(steps):
    return np.angle(steps).argsort(-1).argsort(-1)


@pytest.mark.parametrize("user_angle", [[5, 0], [0, 5]], ids=["azimuth", "zenith"])
def test_any_two_angles_are_paired_uniformly(user_angle):
    rays = one_cluster([1, 1, *user_angle], user_zenith=45.0)
    azimuths, zeniths, at_user = (ranks(rays[:, step]) for step in (COLUMN_STEP, ROW_STEP, SYMBOL_STEP))
    for first, second in ((azimuths, zeniths), (azimuths, at_user), (zeniths, at_user)):
        assert stats.chisquare(np.bincount((20 * first + second).ravel(), minlength=400)).pvalue > 1e-3


def test_a_split_clusters_rays_are_paired_within_their_sub_clusters():
    zeniths = ranks(one_cluster([1, 1, 0, 0], subcluster_seconds=1e-8)[:, ROW_STEP])
    for first, stop in ((0, 10), (10, 16), (16, 20)):
        assert {len(set(zeniths[:, ray])) for ray in range(first, stop)} == {stop - first}
        assert len(set(zeniths[:, first:stop].ravel())) == stop - first


def test_the_cross_polarisation_ratio_is_log_normal_and_the_phases_uniform():
    left, right = np.moveaxis(one_cluster([0, 0, 0, 0], xpr_db=(8.0, 4.0))[:, FIRST_GAIN:], 1, 0).reshape(2, -1)
    vertical, horizontal = left + right, right - left
    assert stats.kstest(20 * np.log10(np.abs(vertical / horizontal)), stats.norm(8, 4).cdf).pvalue > 1e-3
    for values in (vertical, horizontal, vertical / horizontal):
        assert stats.kstest(np.angle(values), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
