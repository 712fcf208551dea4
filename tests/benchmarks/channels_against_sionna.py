"""UMa and UMi against Sionna's and QuaDRiGa's: the tables and the figure of docs/channels.md."""

from timing import ROOT, print_heading, print_row  # isort: skip

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from sionna_channels import correlations, measures, our_sample, singular_values_db, their_sample, z_scores

from mimobench.channels.models.uma import UMa
from mimobench.channels.models.umi import UMi
from mimobench.channels.rays.grid import Grid
from mimobench.channels.rays.links import Links
from mimobench.channels.rays.synthesis import COLUMN_STEP, FIRST_GAIN, ROW_STEP
from mimobench.channels.rays.tracing import CLUSTER_WORDS, trace
from mimobench.channels.rays.urban import draw_clusters
from mimobench.data.bank import open_bank
from support import decide, observe

FIGURE = ROOT / "docs" / "figures" / "channels-against-sionna.png"
GRID = Grid(symbols=3, subcarriers=6, symbol_seconds=0.5e-3, spacing_hz=720e3)
SMALL = {"array": "2x4"}
WIDE = {"array": "2x32", "polarization": "single"}
# Options, users and Sionna's drops. We draw twice as many.
SETTINGS = [
    (SMALL | {"carrier": 3.5, "speed": "0:17"}, 8, 3000),
    (SMALL | {"carrier": 28, "speed": "0:3", "indoor": 0}, 8, 3000),
    (WIDE | {"carrier": 3.5, "speed": "0:17", "indoor": 0, "los": "never"}, 32, 500),
    (WIDE | {"carrier": 28, "speed": "0:3"}, 32, 500),
]
DETECTORS = ("mmse", "ep")
TARGET_SER = 1e-2
VECTORS = 8


def error_rates(detector, H, snr_db):
    """Each drop's SER with 16-QAM, over the tones of its first symbol."""
    drops, _, _, rx, tx = H.shape
    matrices = H[:, 0].reshape(-1, rx, tx)
    sent = np.random.default_rng(1).integers(16, size=(len(matrices), VECTORS, tx))
    obs = observe(matrices, sent, 16, tx / rx / 10 ** (snr_db / 10))
    return (decide(detector, obs) != sent).reshape(drops, -1).mean(1)


def snr_needed(detector, H):
    """The SNR at the target SER, and its standard error by a bootstrap over drops."""
    low, high = 0, 64
    while high - low > 1:
        middle = (low + high) // 2
        if error_rates(detector, H[: len(H) // 10], middle).mean() > TARGET_SER:
            low = middle
        else:
            high = middle
    points = low + 0.5 + np.array([2.25, 0.75, -0.75, -2.25])
    rates = np.array([error_rates(detector, H, snr_db) for snr_db in points])

    def crossing(drops):
        return np.interp(np.log(TARGET_SER), np.log(rates[:, drops].mean(1)), points, left=np.nan, right=np.nan)

    resamples = np.random.default_rng(2).integers(len(H), size=(400, len(H)))
    return crossing(slice(None)), np.std([crossing(drops) for drops in resamples])


def snr_gap(detector, ours, theirs):
    """The SNR needed on their channels, how much more ours need, and that gap's standard error."""
    (our_snr, our_error), (their_snr, their_error) = snr_needed(detector, ours), snr_needed(detector, theirs)
    return their_snr, our_snr - their_snr, np.hypot(our_error, their_error)


def compare(model, tx, drops, seed, panels, colour):
    """Print a row and draw its curves. Returns the z scores, and each detector's gap with its standard error."""
    samples = our_sample(model, seed, 2 * drops, tx, GRID), their_sample(model, seed, drops, tx, GRID, 64 // tx)
    found = []
    for sample, is_ours in zip(samples, (True, False), strict=True):
        correlated = correlations(sample.H, model.panel)
        found.append(measures(sample, correlated))
        style = {"label": label_of(model)} if is_ours else {"linestyle": "", "marker": "o", "markersize": 3}
        draw(panels, sample, correlated, is_ours, style | {"color": colour, "linewidth": 1})
    scores = np.array(list(z_scores(*found).values()))
    cells, gaps = [], []
    for detector in DETECTORS:
        needed, gap, error = snr_gap(detector, samples[0].H, samples[1].H)
        gaps.append((gap, error))
        cells += [f"{needed:.2f}", f"{gap:+.2f} ± {1.96 * error:.2f}"]
    print_row(label_of(model), tx, drops, f"{np.sqrt(np.mean(scores**2)):.2f}", f"{np.abs(scores).max():.1f}", *cells)
    return scores, gaps


def label_of(model):
    users = "80% indoor" if model.indoor else "outdoor" if model.los == "any" else "outdoor NLOS"
    return f"{model.title}, {model.array} {model.polarization}, {model.carrier:g} GHz, {users}"


def draw(panels, sample, correlated, is_ours, style):
    shares = np.linspace(0.01, 0.99, 99) if is_ours else np.linspace(0.05, 0.95, 10)
    panels[0].plot(np.quantile(1e9 * sample.delay_spreads, shares), shares, **style)
    panels[1].plot(np.quantile(singular_values_db(sample.H), shares), shares, **style)
    for panel, axis in zip(panels[2:], ("columns", "symbols", "tones"), strict=True):
        means = [1, *np.abs(correlated[axis]).mean((1, 2))]
        panel.plot(range(len(means)), means, **style)
        panel.set_xticks(range(len(means)))


def against_sionna():
    figure = Figure(figsize=(12, 6), layout="constrained")
    axes = figure.subplots(2, 5, sharey="col")
    columns = [title for detector in DETECTORS for title in (f"`{detector}` on Sionna's, dB", "Ours less Sionna's")]
    print_heading("Setting", "Users", "Sionna's drops", "RMS z", "Largest z", *columns)
    scores, gaps = [], []
    for row, (kind, panels) in enumerate(zip((UMa, UMi), axes, strict=True)):
        for index, (options, tx, drops) in enumerate(SETTINGS):
            own_scores, own_gaps = compare(kind(**options), tx, drops, 10 * row + index, panels, f"C{index}")
            scores.extend(own_scores)
            gaps.append(own_gaps)
        panels[0].set(xscale="log", xlabel="RMS delay spread, ns", ylabel=f"{kind.title}: share below")
        panels[1].set(xlabel="Singular value, dB", ylabel="Share below")
        for panel, lag in zip(panels[2:], ("Columns apart", "Steps of 0.5 ms", "Steps of 720 kHz"), strict=True):
            panel.set(xlabel=lag, ylabel="Mean |correlation|")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    labels = [label.removeprefix("UMa, ") for label in labels]
    figure.legend(handles, labels, loc="outside upper center", ncols=4, title="Lines: mimobench. Dots: Sionna 2.2.")
    figure.savefig(FIGURE, dpi=80)
    Image.open(FIGURE).convert("RGB").quantize(128).save(FIGURE, optimize=True)
    print(f"\n{len(scores)} z scores: RMS {np.sqrt(np.mean(np.square(scores))):.2f}")
    for detector, (differences, errors) in zip(DETECTORS, np.transpose(gaps, (1, 2, 0)), strict=True):
        margin = 1.96 * np.linalg.norm(errors) / len(errors)
        print(f"{detector}: mean gap {differences.mean():+.2f} ± {margin:.2f} dB")


def closer_look():
    """UMa's third setting varies most from drop to drop, so it gets more drops, with another seed."""
    options, tx, _ = SETTINGS[2]
    model, grid = UMa(**options), replace(GRID, symbols=1)
    ours, theirs = model.response(30, range(4000), 64, tx, grid), their_sample(model, 30, 2000, tx, grid, 2).H
    print_heading("Detector", "On 2000 more of Sionna's, dB", "Ours less Sionna's")
    for detector in DETECTORS:
        needed, gap, error = snr_gap(detector, ours, theirs)
        print_row(f"`{detector}`", f"{needed:.2f}", f"{gap:+.2f} ± {1.96 * error:.2f}")


def condition_numbers(H):
    numbers = np.linalg.cond(H / np.linalg.norm(H, axis=-2, keepdims=True))
    low, median, high = np.percentile(numbers, [5, 50, 95])
    return f"{median:,.0f} ({low:,.0f} to {high:,.0f})"


def with_quadrigas_rays(model, drops, tx):
    """Our clusters, with two of QuaDRiGa's rules.

    A cluster's rays spread over 3 degrees of elevation at the mast, and it keeps only its phase at each antenna.
    """
    clusters = draw_clusters(model, Links(1, 0, range(drops), range(tx)), Grid())
    clusters.ray_spreads[:, 1] = 3.0
    words = np.random.default_rng(1).integers(2**32, size=(*clusters.powers.shape, CLUSTER_WORDS), dtype=np.uint32)
    rays, panel, columns = trace(clusters, words, 1, model.tilt), model.panel, []
    for (real, imag), count, edges in zip(rays.phasors, rays.tap_counts, rays.tap_edges, strict=True):
        phasors = (real + 1j * imag)[:, : edges[count]]
        across = phasors[FIRST_GAIN] * phasors[COLUMN_STEP] ** np.arange(panel.columns)[:, None, None]
        steered = (across * phasors[ROW_STEP] ** np.arange(panel.rows)[:, None]).reshape(panel.antennas, -1)
        taps = np.add.reduceat(steered, edges[:count], -1)
        sizes = np.sqrt(np.add.reduceat(np.abs(phasors[FIRST_GAIN]) ** 2, edges[:count]))
        columns.append((sizes * taps / np.abs(taps)).sum(-1))
    return np.reshape(columns, (drops, tx, -1)).mT


def against_quadriga():
    """The settings of datasets/export_quadriga.m. A hexagon with masts 952 m apart has the area of its 500 m circle."""
    options = {"array": "8x8", "polarization": "single", "indoor": 0, "los": "never", "handset": "upright"}
    options |= {"mast_height": 20, "tilt": 0, "site_distance": 952}
    print_heading("Scenario", "QuaDRiGa's bank", "Ours", "Sionna's", "Ours, with QuaDRiGa's two rules")
    for kind in (UMa, UMi):
        model, bank = kind(**options), open_bank(f"{kind.name}-nlos-64x32")
        matrices = (
            bank.read(range(bank.shape[0])),
            model.response(1, range(512), 64, 32)[:, 0, 0],
            their_sample(model, 1, 64, 32, Grid(), 2).H[:, 0, 0],
            with_quadrigas_rays(model, 256, 32),
        )
        print_row(kind.title, *map(condition_numbers, matrices))


if __name__ == "__main__":
    against_sionna()
    closer_look()
    against_quadriga()
