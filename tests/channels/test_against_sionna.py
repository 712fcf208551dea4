"""The 3GPP models against Sionna's. tests/benchmarks/channels_against_sionna.py does it with many more drops."""

from dataclasses import replace

import numpy as np
import pytest
import sionna_channels as both
import torch

from mimobench.channels.models.cdl import CDL
from mimobench.channels.models.uma import UMa
from mimobench.channels.models.umi import UMi
from mimobench.channels.rays import tracing
from mimobench.channels.rays.grid import Grid
from mimobench.channels.rays.large_scale import draw_large_scale
from mimobench.channels.rays.line_tables import TDL_PROFILES
from mimobench.channels.rays.lines import profile_table
from mimobench.channels.rays.links import Links
from mimobench.channels.rays.synthesis import synthesize
from mimobench.channels.rays.topology import Users, los_probability, place_users
from mimobench.channels.rays.urban import draw_clusters
from mimobench.channels.rays.urban_tables import LARGE_SCALE

pytestmark = pytest.mark.slow

GRID = Grid(symbols=2, subcarriers=3, symbol_seconds=1e-3, spacing_hz=1.2e6)
# A normal score passes this once in 150,000 times, and the tests have about 1,000.
MOST_Z = 4.5


@pytest.fixture(autouse=True)
def _seeded():
    from sionna.phy import config

    with torch.random.fork_rng(devices=[]):
        config.seed = 1
        yield


def assert_alike(ours, theirs):
    assert {name: z for name, z in both.z_scores(ours, theirs).items() if not abs(z) < MOST_Z} == {}


def measured(sample, model):
    return both.measures(sample, both.correlations(sample.H, model.panel))


@pytest.mark.parametrize(
    "model",
    [
        UMa(array="2x2", speed="0:17", indoor=0.4),
        UMi(array="2x3", polarization="single", carrier=28, speed="0:3", indoor=0.2),
    ],
    ids=str,
)
def test_whole_drops_have_sionnas_distributions(model):
    ours, theirs = both.our_sample(model, 1, 2000, 3, GRID), both.their_sample(model, 1, 500, 3, GRID, 50)
    assert_alike(measured(ours, model), measured(theirs, model))


@pytest.mark.parametrize("options", [{"carrier": 0.8}, {"carrier": 3.5, "user_height": 19.5}, {"carrier": 39}], ids=str)
@pytest.mark.parametrize("kind", [UMa, UMi])
def test_the_tables_and_their_formulas_give_sionnas_numbers(kind, options):
    model = kind(array="1x1", indoor=0.4, **options)
    theirs = both.sionna_model(model)
    both.place_users(theirs, model, 300, 1)
    scenario = theirs._scenario

    def assert_close(ours, tensor):
        np.testing.assert_allclose(ours, tensor.numpy().reshape(ours.shape), rtol=1e-4, atol=2e-5)

    distances, outdoors, is_indoor, sees_mast = (
        tensor.numpy().ravel()
        for tensor in (scenario.distance_2d, scenario.distance_2d_out, scenario.indoor, scenario.outdoor_los)
    )
    assert len(set(zip(is_indoor, sees_mast, strict=True))) == 4
    assert_close(los_probability(model, outdoors.astype(float)), scenario.los_probability)
    users = Users(np.zeros((300, 2)), distances.astype(float), None, is_indoor, sees_mast, None)
    large = draw_large_scale(model, users, np.zeros((300, 8), np.uint32), 1)
    own = large.parameters
    assert_close(large.zenith_offsets, scenario.zod_offset)
    order = [("DS", "ASD", "ASA", "SF", "K", "ZSA", "ZSD").index(name) for name in LARGE_SCALE]
    in_bels = [0, 0.1, 1, 1, 1, 1, 1]
    assert_close(own.means * in_bels, scenario.lsp_log_mean[..., order])
    assert_close(own.deviations[:, 1:] * in_bels[1:], scenario.lsp_log_std[..., order[1:]])
    assert_close(own.mixing, theirs._lsp_sampler._cross_lsp_correlation_matrix_sqrt)
    for column, name in zip(own.correlation_metres.T, LARGE_SCALE, strict=True):
        assert_close(column, scenario.get_param(f"corrDist{name}"))
    columns = [own.clusters, *own.angle_scales.T, own.delay_scaling, own.cluster_shadowing_db, *own.xpr_db.T]
    columns += [1e9 * own.subcluster_seconds, *own.ray_spreads.T[[0, 2, 3]]]
    names = [
        "numClusters",
        "CPhiNLoS",
        "CThetaNLoS",
        "rTau",
        "zeta",
        "muXPR",
        "sigmaXPR",
        "cDS",
        "cASD",
        "cASA",
        "cZSA",
    ]
    for column, name in zip(columns, names, strict=True):
        assert_close(column, scenario.get_param(name))


def test_neighbours_have_like_spreads_as_in_sionna():
    model = UMa(array="1x1", indoor=0.2, site_distance=120)
    theirs = both.sionna_model(model)
    both.place_users(theirs, model, 1000, 8)
    sampled = theirs.sample_lsp()
    words = np.random.default_rng(1).integers(2**32, size=(32_000, 17), dtype=np.uint32)
    large = draw_large_scale(model, place_users(model, words[:, :9]), words[:, 9:], 8)
    found = []
    for spreads in (
        [large.delay_spreads, *large.angle_spreads.T],
        [values.numpy() for values in (sampled.ds, sampled.asd, sampled.zsd, sampled.asa, sampled.zsa)],
    ):
        by_drop = np.log(spreads).reshape(5, -1, 8)
        found.append({f"variety {index}": values for index, values in enumerate(by_drop.std(-1))})
    assert_alike(*found)


def cluster_measures(powers, delays, angles):
    """Of the scattered clusters, (links, clusters), with their four angles in radians."""
    shares = powers / powers.sum(-1, keepdims=True)
    found = {"delay spread": np.log(both.rms_spread(delays, powers)), "strongest share": shares.max(-1)}
    found["weakest share"] = np.log(np.where(shares > 0, shares, 1).min(-1))
    for name, values in zip(("AOD", "ZOD", "AOA", "ZOA"), angles, strict=True):
        mean = (shares * np.exp(1j * values)).sum(-1)
        found |= {f"{name} spread": np.log(1 - np.abs(mean) + 1e-5), f"{name} mean": np.angle(mean)}
    return found


@pytest.mark.parametrize(
    "options",
    [{"indoor": 1}, {"indoor": 0, "los": "never"}, {"indoor": 0, "site_distance": 90}],
    ids=["indoor", "NLOS", "mostly LOS"],
)
@pytest.mark.parametrize("kind", [UMa, UMi])
def test_clusters_have_sionnas_distributions(kind, options):
    model = kind(array="1x1", **options)
    theirs = both.sionna_model(model)
    both.place_users(theirs, model, 2000, 1)
    rays = theirs._ray_sampler(theirs.sample_lsp())
    angles = [
        torch.exp(1j * angle).mean(-1).angle()[:, 0, 0].numpy() for angle in (rays.aod, rays.zod, rays.aoa, rays.zoa)
    ]
    angles[0] -= np.pi / 3  # Sionna's panel faces this way
    angles[2] -= np.radians(theirs._scenario.los_aoa[:, 0].numpy())
    expected = cluster_measures(rays.powers[:, 0, 0].numpy(), rays.delays[:, 0, 0].numpy(), angles)

    ours = draw_clusters(model, Links(1, 0, range(4000), range(1)), GRID)
    centres = np.moveaxis(ours.angles[:, 1:], -1, 0)
    centres[2] -= ours.angles[:, :1, 2]
    offsets = np.moveaxis(ours.ray_spreads, -1, 0)[:, :, None, None] * tracing._OFFSETS
    spread = np.radians(centres[..., None] + offsets)
    spread[1::2] = np.arccos(np.cos(spread[1::2]))  # zenith angles fold back at the poles
    angles = np.angle(np.exp(1j * spread).mean(-1))
    assert_alike(cluster_measures(ours.powers[:, 1:], ours.delays[:, 1:], angles), expected)


@pytest.mark.parametrize("polarization", ["cross", "single"])
def test_the_same_rays_give_sionnas_coefficients(polarization):
    """With a tilted panel, a turned and moving handset, a direct path and split clusters, entry by entry."""
    from sionna.phy.channel import tr38901

    model, chance = UMa(array="2x3", polarization=polarization, tilt=14), np.random.default_rng(0)
    powers, delays, k_factor, xpr_db = np.array([0.2, 0.5, 0.3]), np.array([0, 1e-7, 4e-7]), 1.5, 6.0
    centres = chance.uniform([-110, 50, -180, 30], [110, 140, 180, 150], (4, 4))
    spreads, turns, velocity = np.array([9.0, 4.0, 15.0, 7.0]), np.array([0.7, -0.5, 1.1]), np.array([12.0, -7.0, 0])
    wavelength, tilt = 299_792_458 / 3.5e9, np.radians(model.tilt)

    def tensor(values, *leading):
        return torch.tensor(values, dtype=torch.float32).reshape(*leading, *np.shape(values))

    arrays = both.sionna_arrays(model)
    theirs = tr38901.ChannelCoefficientsGenerator(3.5e9, arrays["ut_array"], arrays["bs_array"], True, device="cpu")
    clusters = tracing.Clusters(
        powers=np.array([[k_factor, *powers]]) / (k_factor + 1),
        delays=np.array([[0, *delays]]),
        angles=centres[None],
        ray_spreads=spreads[None],
        subcluster_seconds=np.array([[0, 0, 5e-8, 5e-8]]),
        xpr_db=np.array([[xpr_db, 0]]),
        user_axes=theirs._forward_rotation_matrix(torch.tensor(turns))[None, :, 2].numpy().copy(),
        user_steps=velocity[None, :2] * GRID.symbol_seconds / wavelength,
    )
    words = chance.integers(2**32, size=(4, 5, 20), dtype=np.uint32)
    words[:, 0] = 2**32 - 1  # leaves every ray's angles unshuffled
    ours = np.empty((1, 2, 3, model.antennas, 1), np.complex64)
    rays = tracing.trace(clusters, words, model.panel.ports, model.tilt)
    synthesize(rays, model.panel, GRID, np.array([1 / model.antennas]), ours)

    # Our rays in the standard's order, and our phases moved from the first antenna to the panel's centre.
    order = [0, 1, 2, 3, 4, 5, 6, 7, 10, 11, 12, 13, 16, 17, 18, 19, 14, 15, 8, 9]
    offsets = tr38901.RaysGenerator(both.sionna_model(model)._scenario)._ray_offsets.numpy()
    angles = np.radians(centres.T[:, :, None] + spreads[:, None, None] * np.outer([0, 1, 1, 1], offsets))
    aod, zod = angles[:2]
    upward = np.sin(zod) * np.cos(aod) * np.sin(tilt) + np.cos(zod) * np.cos(tilt)
    to_centre = 0.5 * np.sin(zod) * np.sin(aod) - 0.25 * upward
    phases = np.stack([words[:, 1] >> 16, words[:, 1] & 65535, words[:, 2] >> 16, words[:, 2] & 65535], -1) / 65536
    phases = phases[:, order] + to_centre[..., None]
    link = (1, 1, 1)
    aoa, zoa, aod, zod = (tensor(angle[1:], *link) for angle in angles)  # the uplink swaps the ends
    their_rays = tr38901.Rays(
        *(tensor(values, *link) for values in (delays, powers)),
        aoa=aoa,
        aod=aod,
        zoa=zoa,
        zod=zod,
        xpr=torch.full_like(aoa, 10 ** (xpr_db / 10)),
        phases=tensor(2 * np.pi * phases[1:], *link),
    )
    aoa, zoa, aod, zod = (tensor(angle[0, 0], *link) for angle in angles)
    topology = tr38901.Topology(
        velocities=tensor(velocity, 1, 1),
        moving_end="tx",
        los_aoa=aoa,
        los_aod=aod,
        los_zoa=zoa,
        los_zod=zod,
        los=torch.ones(link, dtype=torch.bool),
        distance_3d=tensor(-phases[0, 0, 0] * wavelength, *link),
        tx_orientations=tensor(turns, 1, 1),
        rx_orientations=tensor([0, tilt, 0], 1, 1),
    )
    gains, taus = theirs(2, 1 / GRID.symbol_seconds, tensor(k_factor, *link), their_rays, topology, tensor(5e-8, *link))
    expected = both.on_grid(gains.permute(0, 2, 4, 1, 5, 3, 6), taus, GRID).numpy() / 10 ** (8 / 20)  # its peak gain
    assert np.abs(ours - expected).max() < 1e-4 * np.abs(expected).max()


@pytest.mark.parametrize("name", TDL_PROFILES)
def test_the_taps_are_sionnas(name):
    from sionna.phy.channel import tr38901

    theirs = tr38901.TDL(name, None if TDL_PROFILES[name].is_fixed else 1e-9, 3.5e9, device="cpu")
    (direct, *taps) = profile_table([TDL_PROFILES[name]])[0]
    delays, powers = np.transpose(taps)
    powers[0] += direct[1]
    np.testing.assert_allclose([delays, powers], [theirs.delays * 1e9, theirs.mean_powers], rtol=1e-5)


@pytest.mark.parametrize("name", "ABCDE")
def test_cdl_with_no_turn_has_sionnas_correlations(name):
    from sionna.phy.channel import tr38901

    model, grid = CDL(profile=name, array="2x2", sector=0), replace(GRID, symbols=1)
    theirs = tr38901.CDL(name, 300e-9, 3.5e9, direction="uplink", device="cpu", **both.sionna_arrays(model))
    found = []
    for H in (model.response(1, range(1000), 8, 1, grid), both.on_grid(*theirs(400, 1, 1.0), grid).numpy()):
        by_axis = both.correlations(H, model.panel).items()
        found.append(
            {f"{part.__name__} {axis}": part(lags[0]) for axis, lags in by_axis for part in (np.real, np.imag)}
        )
    assert_alike(*found)
