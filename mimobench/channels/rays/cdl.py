"""The rays of the clustered delay lines: TR 38.901's clause 7.7.1, turned in azimuth as in 7.7.5.1."""

import numpy as np

from mimobench.channels.portable import Purpose
from mimobench.channels.rays.elementary import uniform
from mimobench.channels.rays.grid import Grid
from mimobench.channels.rays.line_tables import CDL_PROFILES
from mimobench.channels.rays.lines import profile_table
from mimobench.channels.rays.links import Links, horizontal_steps
from mimobench.channels.rays.settings import ClusteredLine
from mimobench.channels.rays.synthesis import FIRST_GAIN, Rays
from mimobench.channels.rays.topology import upright_axes
from mimobench.channels.rays.tracing import CLUSTER_WORDS, Clusters, trace


def draw_rays(model: ClusteredLine, links: Links, ports: int, grid: Grid) -> Rays:
    profiles = [CDL_PROFILES[name] for name in model.profiles]
    chosen = links.in_turn(len(profiles))
    table = profile_table(profiles)[chosen]
    speed_word, heading_word, azimuth_word = links.words(Purpose.LINKS, 3).T
    angles = table[..., 2:].copy()
    # The user's end needs no turn: its antenna is the same all round, and its heading is uniform.
    angles[..., 0] += (model.sector * (uniform(azimuth_word) - 0.5))[:, None]
    steps = links.dopplers(model.speeds, model.carrier, speed_word) * grid.symbol_seconds
    clusters = Clusters(
        powers=table[..., 1].copy(),
        delays=table[..., 0] * (model.delay_spread * 1e-9),
        angles=angles,
        ray_spreads=np.array([profile.ray_spreads for profile in profiles])[chosen],
        subcluster_seconds=np.zeros(table.shape[:2]),
        xpr_db=np.array([(profile.xpr_db, 0.0) for profile in profiles])[chosen],
        user_axes=upright_axes(len(links)),
        user_steps=horizontal_steps(steps, heading_word),
    )
    return trace(clusters, links.words(Purpose.RAYS, table.shape[1] * CLUSTER_WORDS), ports, tilt_degrees=0.0)


def mean_powers(rays: Rays) -> np.ndarray:
    """Each link's power on one antenna, averaged over the phases of its rays. It includes the element's gain."""
    gains = rays.phasors[:, :, FIRST_GAIN:].astype(np.float64)
    squares = (gains * gains).reshape(len(gains), -1)
    return np.cumsum(squares, -1)[:, -1] / gains.shape[2]
