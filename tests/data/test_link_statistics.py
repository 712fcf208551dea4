"""What a link from elsewhere says of its noise and its drops is held to its data."""

import numpy as np
import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.signal.qam import Qam


def gaussian(chance, variance, *shape):
    return np.sqrt(variance / 2) * chance.normal(size=(*shape, 2)).view(complex)[..., 0]


def link(H=None, vectors=16, noise=(0.02,), error=0.0, qam=16):
    chance = np.random.default_rng(1)
    H = gaussian(chance, 1 / 8, 256, 8, 4) if H is None else H
    symbols = chance.integers(qam, size=(len(H), vectors, H.shape[2]))
    clean = Qam(qam).points[symbols] @ H.mT
    y = clean + np.sqrt(noise)[:, None, None, None] * gaussian(chance, 1, *clean.shape)
    told = H + gaussian(chance, error, *H.shape) if error else H
    return {
        "y": y,
        "H": told,
        "symbols": symbols,
        "noise_var": noise,
        "qam": qam,
        "description": "a link",
        "force": True,
    }


@pytest.mark.parametrize(("vectors", "qam"), [(1, 4), (1, 16), (2, 4), (4, 16), (16, 16)])
def test_the_variance_of_a_real_part_is_refused_with_any_number_of_vectors(tmp_path, vectors, qam):
    with pytest.raises(MimobenchError, match="not of a real part"):
        mimobench.write_dataset(tmp_path / "link.h5", **link(vectors=vectors, qam=qam) | {"noise_var": 0.01})


@pytest.mark.parametrize("vectors", [2, 4, 16])
def test_as_large_a_residual_from_an_error_in_the_channel_is_accepted(tmp_path, caplog, vectors):
    dataset = mimobench.write_dataset(tmp_path / "link.h5", **link(vectors=vectors, noise=(0.01,), error=0.0025))
    assert dataset.recipe.vectors == vectors and "Detectors are not told of the rest" in caplog.text


@pytest.mark.parametrize("drop", [None, np.arange(256)])
def test_equal_matrices_are_one_drop(tmp_path, drop):
    four = gaussian(np.random.default_rng(0), 1 / 8, 4, 8, 4)
    found = mimobench.write_dataset(tmp_path / "found.h5", **link(np.tile(four, (64, 1, 1))), drop=drop)
    stated = mimobench.write_dataset(tmp_path / "stated.h5", **link(np.tile(four, (64, 1, 1))), drop=np.arange(256) % 4)
    assert found.digest == stated.digest


@pytest.mark.parametrize("size", [(8, 4), (2, 1)])
def test_so_are_neighbouring_tones_and_no_independent_channels(tmp_path, size):
    chance = np.random.default_rng(0)
    independent = gaussian(chance, 1 / 8, 256, *size)
    tones = independent[:16].repeat(16, 0) + 0.03 * independent
    for H, drops in ((independent, 256), (independent + 3, 256), (tones, 16)):
        found = mimobench.write_dataset(tmp_path / "link.h5", **link(H)).drops()
        assert len(np.unique(found)) == pytest.approx(drops, abs=0 if size[1] > 1 or drops > 16 else 6)


def test_drop_changes_the_intervals_alone(tmp_path):
    points = []
    for drop in (None, np.arange(256) // 2, np.arange(256) // 3):
        dataset = mimobench.write_dataset(tmp_path / "link.h5", **link(noise=(0.06,)), drop=drop)
        (row,) = mimobench.evaluate("mmse", dataset, measure="bler", debug=True)[0].rows()
        points.append([row[key] for key in ("block_errors", "codewords", "word_bits", "decoder_llr_scale")])
    assert points[0] == points[1] == points[2] and points[0][0] > 0 and points[0][2] == 4096


def test_a_links_llrs_get_a_scale_too(tmp_path):
    dataset = mimobench.write_dataset(tmp_path / "link.h5", **link(noise=(1e-4,), error=0.005))
    (result,) = mimobench.evaluate("mmse", dataset, measure="bler", debug=True)
    # The residuals' variance is 200 times the one that the detector is told.
    assert result.scale_at_target == pytest.approx(1 / 200, rel=0.3) and result.points[0].bler == 0


def test_a_row_says_where_a_banks_drops_cut_its_words(tmp_path):
    np.save(tmp_path / "pairs.npy", gaussian(np.random.default_rng(0), 1, 32, 2, 8, 4))
    bank = mimobench.import_bank(
        tmp_path / "pairs.npy", tmp_path / "bank.h5", axes="drop,subcarrier,rx,user", subcarrier="all"
    )
    dataset = mimobench.generate(output=tmp_path / "set.h5", channel=bank.path, snr=12)
    assert mimobench.evaluate("mmse", dataset, measure="bler", debug=True)[0].label == "mmse (words of 128 bits)"
