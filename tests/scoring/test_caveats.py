"""What must be said beside a number."""

import math

import h5py
import numpy as np
import pytest

import mimobench
from mimobench.report.terminal import report
from support import FIXTURES, score


def made(tmp_path, name="set.h5", **options):
    return mimobench.generate(output=tmp_path / name, **{"rx": 8, "tx": 4, "channels": 64, "seed": 5} | options)


@pytest.mark.parametrize(
    ("options", "owner"),
    [
        ({"name": "correlated-64x32-qam16"}, "correlated-64x32-qam16"),
        ({"name": "rayleigh-64x32-qam16", "snr": "3", "qam": 4}, "rayleigh-64x32-qam16"),
        ({"channel": "uma-nlos-64x32", "tx": 16, "seed": 4}, "uma-64x32-qam16"),
        ({"name": "correlated-64x32-qam16", "seed": 4}, None),
        ({"channel": "uma-nlos-64x32-train"}, None),
    ],
)
def test_a_set_that_holds_test_matrices_says_so(tmp_path, caplog, options, owner):
    dataset = mimobench.generate(output=tmp_path / "train.h5", channels=8, **options)
    with h5py.File(dataset.path) as file:
        assert (owner or "none") in file.attrs.get("test_channels_of", "none")
        assert file["H"].shape[2] == options.get("tx", 32)
    assert ("mimobench.training_data" in caplog.text) == bool(owner)


@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({"rx": 32, "tx": 32, "qam": 64}, True),
        ({"rx": 64, "tx": 32, "channel": "correlated", "rho": 0.9}, True),
        ({"rx": 64, "tx": 32, "power_spread": 20}, True),
        ({"rx": 32, "tx": 16}, False),
    ],
)
def test_weights_outside_what_they_are_known_to_work_on_say_so_everywhere(here, tmp_path, options, warned):
    result = score(here, "channelnet-mlp", made(tmp_path, snr="20", channels=2, **options))
    figure = mimobench.plot(result, tmp_path / "table.tex", labels={"channelnet-mlp": "Mine"})
    legend = figure.axes[0].get_legend().get_texts()[0].get_text().replace("\n", " ")
    texts = [result.label, result.rows()[0]["label"], legend, (tmp_path / "table.tex").read_text(), report([result])]
    assert [("trained for" in text) for text in texts] == [warned] * 5


@pytest.mark.parametrize("noise", ["student-t", "laplace"])
def test_the_bound_holds_and_least_squares_is_not_ml_in_heavy_tails(here, tmp_path, noise):
    dataset = made(tmp_path, rx=32, tx=4, snr="3", noise=noise, channels=128)
    bound, robust, squares = (score(here, name, dataset) for name in ("bound", f"ep-robust[law={noise}]", "ml"))
    assert bound.points[0].ser < robust.points[0].ser < 0.8 * squares.points[0].ser
    assert "not ML" in squares.label and squares.points[0].is_ml is False and bound.is_bound
    assert {"student-t": "Student-t noise", "laplace": "Laplace noise"}[noise] in report([bound])


def test_a_released_bound_in_heavy_tails_is_marked_as_none():
    result = mimobench.read_result(FIXTURES / "stored-v1" / "published-bound.parquet")
    assert not result.is_bound and "no bound" in result.label


def test_csi_error_is_named_and_few_vectors_prove_nothing(here, tmp_path):
    dataset = made(tmp_path, snr="40", csi_snr=27, channels=4)
    squares, linear = (score(here, name, dataset) for name in ("ml", "mmse"))
    assert linear.points[0].symbol_errors == 0 and "not ML" in squares.label
    assert "CSI error 27 dB" in report([linear]) and "too few vectors" in report([linear])
    assert "<40" not in report([linear])


def test_a_bank_of_one_drop_gets_an_interval_over_its_vectors(here, tmp_path):
    np.save(tmp_path / "one.npy", np.random.default_rng(0).normal(size=(8, 4, 2)).view(complex)[..., 0])
    bank = mimobench.import_bank(tmp_path / "one.npy", tmp_path / "bank.h5", axes="rx,user")
    result = score(here, "mmse", mimobench.generate(output=tmp_path / "x.h5", channel=bank.path, snr="10", vectors=900))
    (point,) = result.points
    assert 0.8 * point.ser < point.ser_low < point.ser < point.ser_high < 1.2 * point.ser
    assert "on these channels alone" in result.label and "hold for those channels alone" in report([result])


def test_two_files_of_one_name_keep_both_results(tmp_path):
    paths = [made(tmp_path, f"k{users}/test.h5", tx=users, snr="10").path for users in (2, 4)]
    mimobench.evaluate("zf", ",".join(map(str, paths)), output=tmp_path / "out", force=True, debug=True)
    assert sorted(mimobench.read_result(path).recipe.tx for path in tmp_path.glob("out/*/*.parquet")) == [2, 4]


def test_near_target_gives_the_whole_curves_figure_from_the_points_around_it(here, small):
    for target in (0.1, 0.02, 0.004):
        whole, near = (score(here, "zf", small, target=target, near_target=near) for near in (False, True))
        assert near.crossing.snr_db == whole.crossing.snr_db and near.provisional is None
        # These points are 2 dB apart, so the bracket needs a neighbour on each side.
        assert len(near.counts) <= 4 < len(whole.counts)


def test_near_target_gives_the_whole_curves_interval_where_that_passes_a_point(here, small):
    middle = score(here, "zf", small).points[3]
    for target in (middle.ser * 0.99, middle.ser * 1.01):
        whole, near = (score(here, "zf", small, target=target, near_target=near).crossing for near in (False, True))
        assert whole.low < middle.snr_db < whole.high < math.inf
        assert (near.low, near.snr_db, near.high) == (whole.low, whole.snr_db, whole.high)


def test_a_count_of_multiplications_says_its_basis(here, small):
    results = [score(here, name, small, snr=[10], max_vectors=16) for name in ("lama", "channelnet-mlp")]
    assert [result.record["detector"]["multiplications_basis"] for result in results] == ["stated", "counted"]
