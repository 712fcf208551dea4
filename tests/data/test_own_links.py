"""Links from other simulators, through `write_dataset` and `import-link`."""

import h5py
import numpy as np
import pytest
import scipy.io
import torch

import mimobench
from mimobench import MimobenchError
from mimobench.report.terminal import report
from mimobench.signal.qam import Qam
from support import assert_one_line_error, octave, run, score

WORDS = "LS estimates, 4-bit ADC at $5 & <b>"
POINTS = Qam(16).points


def gaussian(chance, variance, *shape):
    return np.sqrt(variance / 2) * chance.normal(size=(*shape, 2)).view(complex)[..., 0]


def link(vectors=16, users=3, antennas=6, noise_var=(0.2, 0.02), scale=1e-3):
    """At a scale of its own, and with its points out of order."""
    chance = np.random.default_rng(0)
    H = gaussian(chance, 1 / antennas, 70, antennas, users)
    symbols = chance.integers(16, size=(70, vectors, users))
    y = np.stack([POINTS[symbols] @ H.mT + gaussian(chance, each, 70, vectors, antennas) for each in noise_var[::-1]])
    return {"y": scale * y, "H": scale * H, "symbols": symbols, "noise_var": scale**2 * np.array(noise_var[::-1])}


def write(path, arrays, **options):
    return mimobench.write_dataset(path, **arrays, **{"qam": 16, "description": WORDS} | options)


def zero_forcing_errors(y, H, symbols):
    decided = np.abs((y @ np.linalg.pinv(H).mT)[..., None] - POINTS).argmin(-1)
    return int((decided != symbols).sum())


@pytest.mark.parametrize("suffix", [".h5", ".zarr", ".mat"])
def test_a_link_gets_the_errors_that_numpy_counts(here, tmp_path, suffix):
    arrays = link()
    dataset = mimobench.open_dataset(write(tmp_path / f"own{suffix}", arrays).path)
    points = score(here, "zf", dataset, full=True).points
    assert [point.snr_db for point in points] == pytest.approx([4, 14], abs=0.2)
    expected = [zero_forcing_errors(y, arrays["H"], arrays["symbols"]) for y in arrays["y"][::-1]]
    assert [point.symbol_errors for point in points] == expected and "whole" in mimobench.verify(dataset.path)


@pytest.mark.slow
def test_a_link_from_sionna_with_its_own_estimates(here, tmp_path):
    from sionna.phy import channel, config, mapping, ofdm

    config.seed = 1
    grid = ofdm.ResourceGrid(4, 12, 30e3, num_tx=3, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0])
    x = mapping.QAMSource(4)([64, 3, 1, int(grid.num_data_symbols)])
    fading = channel.OFDMChannel(channel.RayleighBlockFading(1, 8, 3, 1), grid)
    noise_var = 0.15
    y = fading(ofdm.ResourceGridMapper(grid)(x), torch.tensor(noise_var))
    estimate, _ = ofdm.LSChannelEstimator(grid, "nn")(y, torch.tensor(noise_var))
    # Each subcarrier of each slot is a channel, and its three data symbols are the vectors.
    H = estimate[:, 0, :, :, 0, 0].permute(0, 3, 1, 2).flatten(0, 1)
    y = y[:, 0, :, 1:].permute(0, 3, 2, 1).flatten(0, 1)
    x = x.reshape(64, 3, 3, 12).permute(0, 3, 2, 1).flatten(0, 1)
    arrays = {"y": y, "H": H, "symbols": x, "noise_var": noise_var, "drop": np.arange(64).repeat(12)}
    (point,) = score(here, "zf", write(tmp_path / "own.h5", arrays), full=True).points
    sent = np.abs(x.numpy()[..., None] - POINTS).argmin(-1)
    assert point.symbol_errors == zero_forcing_errors(y.numpy().astype(complex), H.numpy().astype(complex), sent) > 20


def test_the_description_stands_in_every_caption_and_nothing_false_does(here, tmp_path):
    dataset = write(tmp_path / "own.h5", link())
    results = [score(here, name, dataset) for name in ("ml", "bound")]
    assert "not ML" in results[0].label and "no bound" in results[1].label
    mimobench.evaluate("zf", dataset, debug=True, output=tmp_path / "results")
    mimobench.build_leaderboard(tmp_path / "results", tmp_path / "board", published=False)
    mimobench.plot(results, tmp_path / "table.tex")
    texts = [report(results), results[0]._repr_html_(), (tmp_path / "table.tex").read_text()]
    texts += [
        next((tmp_path / "board").glob(name)).read_text() for name in ("tables/*.md", "site/own*.html", "latex/*")
    ]
    texts += [mimobench.plot(results, size=size).axes[0].get_title() for size in ("screen", "column")]
    for text in texts:
        assert (
            "LS estimates, 4-bit ADC" in text.replace("\\-", "-") and "exact CSI" not in text and "Gaussian" not in text
        )
    assert "ADC at $5 &amp; &lt;b&gt;" in texts[1] and "ADC at $5 &amp; &lt;b&gt;" in texts[4]


def changed(name, change, **sizes):
    arrays = link(**sizes)
    return arrays | {name: change(arrays[name])}


def with_nan(values):
    values = values.copy()
    values.flat[5] = np.nan
    return values


def in_3gpp_labels(symbols):
    return Qam(16).symbols_of(mimobench.llrs_to_3gpp(2.0 * Qam(16).bits_of(symbols) - 1) > 0)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (changed("y", lambda y: y.mT), "give points x channels x vectors x antennas = 2 x 70 x 16 x 6"),
        (changed("H", lambda H: H.mT), "channels x antennas x users"),
        (changed("H", lambda H: H[0]), "H is 6 x 3"),
        (changed("H", lambda H: H.mT, users=6), "transposed"),
        (changed("H", np.conj), "H is conjugated"),
        (changed("H", lambda H: 1e3 * H), "one scale"),
        (changed("H", lambda H: "H"), "not an array of numbers"),
        (changed("y", with_nan), "y has 1 values that are NaN"),
        (changed("H", with_nan), "H has 1 values that are NaN"),
        (changed("symbols", lambda sent: sent + 1), "count from 1"),
        (changed("symbols", lambda sent: sent + 0.5), "off the constellation"),
        (changed("symbols", lambda sent: POINTS[sent] * 10**0.5), "off the constellation.*scale them to 1"),
        (changed("symbols", lambda sent: np.exp(2j * np.pi * sent / 16)), "off the constellation"),
        (changed("symbols", in_3gpp_labels), "38.211"),
        (changed("noise_var", lambda variance: variance / 2), "not of a real part"),
        (changed("noise_var", lambda variance: variance / 100, vectors=1), "no error in H is seen to account for"),
        (changed("noise_var", lambda variance: 2 * variance), "y - Hx has a variance of"),
        (changed("noise_var", lambda variance: 10 * np.log10(variance)), "not decibels"),
        (changed("noise_var", lambda variance: variance[:1]), "one noise_var for each point"),
    ],
)
def test_bad_arrays_get_one_line_and_leave_no_file(tmp_path, arrays, cause):
    with pytest.raises(MimobenchError, match=cause) as refusal:
        write(tmp_path / "own.h5", arrays)
    assert "\n" not in str(refusal.value) and list(tmp_path.iterdir()) == []


def test_residuals_that_an_estimate_an_adc_or_the_user_accounts_for_are_accepted(tmp_path, caplog):
    quiet = {"noise_var": (1e-4,), "scale": 1}
    estimated = changed("H", lambda H: H + gaussian(np.random.default_rng(1), 1e-2, *H.shape), **quiet)
    coarse = changed("y", lambda y: (np.floor(4 * y.real) + 1j * np.floor(4 * y.imag) + 0.5 + 0.5j) / 4, **quiet)
    write(tmp_path / "estimated.h5", estimated)
    write(tmp_path / "coarse.h5", coarse)
    write(tmp_path / "trusted.h5", changed("noise_var", lambda variance: variance / 9, **quiet), trust_noise_var=True)
    assert caplog.text.count("Detectors are not told of the rest") == 3


@pytest.mark.parametrize("users", [1, 3])
def test_every_container_gives_the_same_dataset(tmp_path, users):
    arrays = link(users=users)
    expected = write(tmp_path / "direct.h5", arrays).digest
    np.savez(tmp_path / "link.npz", **arrays | {"symbols": POINTS[arrays["symbols"]]})
    scipy.io.savemat(tmp_path / "link.mat", arrays)
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file.update(arrays | {"qam": 16})
    octave("load link.mat; symbols = double(symbols); save -v7 octave.mat y H symbols noise_var", tmp_path)
    for name in ("link.npz", "link.mat", "link.h5", "octave.mat"):
        assert (
            mimobench.import_link(tmp_path / name, tmp_path / "own.h5", describe=WORDS, force=True).digest == expected
        )


def test_the_command(tmp_path):
    arrays = link()
    np.savez(tmp_path / "link.npz", **arrays)
    np.savez(tmp_path / "partial.npz", y=arrays["y"])
    options = ("--describe", WORDS, "-o", tmp_path / "own.h5")
    assert_one_line_error(run("import-link", tmp_path / "partial.npz", *options), "no array named H")
    assert "70 channels of 6 x 3" in run("import-link", tmp_path / "link.npz", *options).stdout
