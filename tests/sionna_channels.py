"""Draw UMa and UMi from Sionna and from mimobench, and measure both in the same ways."""

from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import torch

from mimobench.channels.rays.links import Links
from mimobench.channels.rays.synthesis import FIRST_GAIN
from mimobench.channels.rays.urban import draw_rays
from mimobench.data.simulation import _TABLES, POLARIZATIONS


class Sample(NamedTuple):
    H: np.ndarray  # (drops, symbols, subcarriers, rx, tx)
    delay_spreads: np.ndarray  # (drops, tx), on the first antenna


def sionna_arrays(model):
    from sionna.phy.channel import tr38901

    hertz, panel = model.carrier * 1e9, model.panel
    return {
        "ut_array": tr38901.Antenna("single", "V", "omni", hertz, device="cpu"),
        "bs_array": tr38901.AntennaArray(
            panel.rows, panel.columns, *POLARIZATIONS[model.polarization], "38.901", hertz, device="cpu"
        ),
    }


def sionna_model(model):
    from sionna.phy.channel import tr38901

    return getattr(tr38901, model.title)(
        carrier_frequency=model.carrier * 1e9,
        o2i_model="low",
        direction="uplink",
        enable_pathloss=False,
        enable_shadow_fading=False,
        spec_version=_TABLES,
        device="cpu",
        **sionna_arrays(model),
    )


def place_users(theirs, model, drops, tx):
    """Where the model has a default, Sionna takes its own, so that the defaults are compared too."""
    from sionna.phy.channel import gen_single_sector_topology

    ((slowest, fastest),) = model.speeds
    usual = type(model)()
    changed = {name: value for name, value in asdict(model).items() if value != getattr(usual, name)}
    places, mast, turns, facing, *motion = gen_single_sector_topology(
        drops,
        tx,
        model.name,
        min_bs_ut_dist=changed.get("min_distance"),
        isd=changed.get("site_distance"),
        bs_height=changed.get("mast_height"),
        min_ut_height=changed.get("user_height"),
        max_ut_height=changed.get("user_height"),
        indoor_probability=changed.get("indoor"),
        min_ut_velocity=slowest,
        max_ut_velocity=fastest,
        device="cpu",
    )
    if "tilt" in changed:
        facing[..., 1] = np.radians(model.tilt)
    if model.handset == "upright":
        turns.zero_()
    # Otherwise Sionna keeps each user's distance indoors, and its floor, from one drop to the next.
    theirs.reset_topology()
    theirs.set_topology(places, mast, turns, facing, *motion, los="random" if model.los == "any" else False)


def on_grid(gains, delays, grid):
    """Sionna's paths as (drops, symbols, subcarriers, rx, tx)."""
    from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies

    tones = subcarrier_frequencies(grid.subcarriers, grid.spacing_hz, device="cpu")
    return cir_to_ofdm_channel(tones, gains, delays)[:, 0, :, :, 0].permute(0, 3, 4, 1, 2)


def sionna_batch(theirs, model, drops, tx, grid):
    """H with unit energy for each user, and its paths."""
    place_users(theirs, model, drops, tx)
    gains, delays = theirs(grid.symbols, 1 / grid.symbol_seconds)
    H = on_grid(gains, delays, grid)
    energies = torch.view_as_real(H).square().sum((1, 2, 3, 5), keepdim=True)[..., 0] / grid.elements
    return H / energies.sqrt(), gains, delays


def their_sample(model, seed, drops, tx, grid, batch):
    from sionna.phy import config

    theirs, parts = sionna_model(model), []
    with torch.random.fork_rng(devices=[]):
        config.seed = seed
        for first in range(0, drops, batch):
            H, gains, delays = sionna_batch(theirs, model, min(batch, drops - first), tx, grid)
            powers = gains[:, 0, 0, :, 0, :, 0].abs().square()
            parts.append((H.numpy(), rms_spread(delays[:, 0].numpy(), powers.numpy())))
    return Sample(*map(np.concatenate, zip(*parts, strict=True)))


def our_sample(model, seed, drops, tx, grid):
    spreads = []
    for first in range(0, drops, 64):
        rays = draw_rays(model, Links(seed, 0, range(drops)[first : first + 64], range(tx)), model.panel.ports, grid)
        gains = rays.phasors[:, 0, FIRST_GAIN] + 1j * rays.phasors[:, 1, FIRST_GAIN].astype(float)
        running = np.pad(gains.cumsum(-1), [(0, 0), (1, 0)])
        taps = np.diff(np.take_along_axis(running, np.maximum.accumulate(rays.tap_edges, -1), -1))
        spreads.append(rms_spread(rays.delays, np.abs(taps) ** 2))
    H = model.response(seed, range(drops), model.antennas, tx, grid)
    return Sample(H, np.concatenate(spreads).reshape(drops, tx))


def rms_spread(values, powers):
    shares = powers.astype(float) / powers.sum(-1, keepdims=True)
    return np.sqrt((shares * (values - (shares * values).sum(-1, keepdims=True)) ** 2).sum(-1))


def correlations(H, panel):
    """For each axis, each user's correlation at the lags from 1 up to at most 5: (lags, drops, tx)."""
    H = H.reshape(*H.shape[:3], panel.ports, panel.columns, panel.rows, -1)
    within = (1, 2, 3, 4, 5)
    powers = (np.abs(H) ** 2).mean(within)
    found = {}
    for axis, name in enumerate(("symbols", "tones", "ports", "columns", "rows"), 1):
        lines = np.moveaxis(H, axis, 1)
        products = [(lines[:, lag:] * lines[:, :-lag].conj()).mean(within) for lag in range(1, min(H.shape[axis], 6))]
        if products:
            found[name] = np.array(products) / powers
    return found


def singular_values_db(H):
    """Of each drop's matrix at the carrier in the first symbol."""
    return 20 * np.log10(np.linalg.svd(H[:, 0, H.shape[2] // 2], compute_uv=False))


def measures(sample, correlated):
    """Named quantities, each (drops, values in a drop), from a sample and its `correlations`."""
    singular = singular_values_db(sample.H)
    found = {
        "delay spread": np.log10(sample.delay_spreads),
        "largest singular value": singular[:, :1],
        "middle singular value": singular[:, [singular.shape[1] // 2]],
        "smallest singular value": singular[:, -1:],
    }
    for axis, by_lag in correlated.items():
        for lag in {1, len(by_lag)}:
            for part in (np.abs, np.real, np.imag):
                found[f"{part.__name__} correlation over {lag} {axis}"] = part(by_lag[lag - 1])
    return found


def z_score(ours, theirs):
    """The difference of the means in standard errors. The drop is the unit, since Sionna's users are correlated."""
    means = [values.reshape(len(values), -1).mean(1, dtype=float) for values in (ours, theirs)]
    return (means[0].mean() - means[1].mean()) / np.sqrt(sum(values.var(ddof=1) / len(values) for values in means))


def z_scores(ours, theirs):
    """For each measure, those of its mean, and of its distribution function at three common quantiles."""
    scores = {}
    for name in ours:
        scores[f"{name}: mean"] = z_score(ours[name], theirs[name])
        for share in (0.1, 0.5, 0.9):
            level = np.quantile(np.concatenate([ours[name], theirs[name]]), share)
            scores[f"{name}: quantile {share}"] = z_score(ours[name] < level, theirs[name] < level)
    return scores
