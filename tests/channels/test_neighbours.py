import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mimobench.channels.rays.neighbours import correlate_neighbours


@given(st.integers(0, 2**32), st.integers(1, 40))
def test_it_applies_the_cholesky_factor_of_each_drops_correlations(seed, users):
    chance = np.random.default_rng(seed)
    normals, positions = chance.normal(size=(2, users, 3)), chance.uniform(0, 300, (2, users, 2))
    conditions = chance.integers(2, size=(2, users))
    lengths = np.array([[7.0, 50.0, 1.0], [10.0, 30.0, 25.0]])[conditions]
    distances = np.linalg.norm(positions[:, None] - positions[:, :, None], axis=-1)
    correlations = np.exp(-distances[:, None] / lengths.mT[..., None])
    correlations *= (conditions[:, None] == conditions[:, :, None])[:, None]
    expected = (np.linalg.cholesky(correlations) @ normals.mT[..., None])[..., 0].mT
    found = correlate_neighbours(
        *(np.concatenate(values) for values in (normals, positions, conditions, lengths)), users
    )
    assert np.abs(found - np.concatenate(expected)).max() < 1e-9


def test_users_in_one_place_share_their_values():
    found = correlate_neighbours(
        np.array([[0.5], [-1.0], [2.0]]), np.zeros((3, 2)), np.zeros(3, int), np.ones((3, 1)), 3
    )
    assert np.abs(found - 0.5).max() < 1e-5
