"""`--snr auto`, and replays on sets that are rebuilt from their recipes."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import mimobench
from mimobench import MimobenchError
from mimobench.data.rebuild import rebuilt
from mimobench.entries.replay import Replay
from mimobench.scoring.waterfall import Levels, place_points
from support import plugin

INVERT = "return obs.y @ torch.linalg.pinv(obs.H).mT"
CODED = Levels(0.9, 0.01)


def points_for(curve, levels=CODED):
    return place_points(levels, lambda points: curve)


@given(st.floats(-5, 35), st.floats(0.1, 3))
def test_a_slope_of_any_width_gets_five_points_and_both_ends(middle, width):
    def curve(snr_db):
        return 1 / (1 + math.exp(min(700, (snr_db - middle) / width)))

    points = points_for(curve)
    assert curve(points[0]) >= 0.9 and curve(points[-1]) <= 0.01
    assert sum(0.01 <= curve(point) <= 0.9 for point in points) >= 5
    assert len(points) <= 20 and len(set(np.diff(points))) == 1 and points[1] - points[0] <= 2


def test_a_floor_ends_the_curve_and_a_flat_one_has_no_points():
    points = points_for(lambda snr_db: 0.05 + 0.95 / (1 + math.exp(snr_db - 10)))
    assert points[0] < 8 and 16 <= points[-1] <= 26
    assert points_for(lambda snr_db: 0.95) is None


def test_the_points_bracket_the_crossing_of_the_closed_form(tmp_path):
    # The set's own point is far from it. Zero forcing on 6 x 2 has a diversity of 5.
    dataset = mimobench.generate(output=tmp_path / "far.h5", rx=6, tx=2, qam=4, snr=40, channels=1024, vectors=4)
    invert = plugin(tmp_path, INVERT)
    broken = plugin(
        tmp_path,
        "raise MimobenchError('it is broken')",
        preamble="from mimobench import MimobenchError",
        file="broken.py",
    )
    failed, result = mimobench.evaluate([broken, invert], dataset, snr="auto", measure="ber", target=0.01, debug=True)

    def ber(snr_db):
        branch = 10 ** (snr_db / 10) / 4
        miss = (1 - math.sqrt(branch / (1 + branch))) / 2
        return miss**5 * sum(math.comb(4 + index, index) * (1 - miss) ** index for index in range(5))

    assert result.crossing.low < brentq(lambda snr_db: ber(snr_db) - 0.01, -10, 30) < result.crossing.high
    assert result.crossing.high - result.crossing.low < 1 and failed.failure
    assert result.dataset == "far-auto" and replace(result.recipe, snr_db=(40,)) == dataset.recipe


def test_a_link_that_was_made_elsewhere_cannot_move_its_points(tmp_path):
    H = np.random.default_rng(0).normal(size=(8, 4, 2)) + 0j
    symbols = np.zeros((8, 2, 2), int)
    y = mimobench.generate(output=tmp_path / "x.h5", rx=4, tx=2, channels=1).recipe.constants["constellation"][symbols]
    link = mimobench.write_dataset(
        tmp_path / "link.h5",
        y=(y @ H.mT + 0.1)[None],
        H=H,
        symbols=symbols,
        noise_var=[0.01],
        qam=16,
        description="mine",
    )
    with pytest.raises(MimobenchError, match="made elsewhere; list the points"):
        mimobench.evaluate("zf", link, snr="auto", debug=True)


def test_replay_rebuilds_a_set_of_ones_own(here, tmp_path, empty_cache):
    dataset = mimobench.generate(output=tmp_path / "own.h5", rx=4, tx=2, snr="10,12", channels=64, csi_snr=20)
    (result,) = mimobench.evaluate(plugin(tmp_path, INVERT), dataset, debug=True, output=tmp_path / "results")
    dataset.path.unlink()
    replay = Replay(here, False, 1, random.Random(0))
    assert replay.finding(result) is None
    result.counts[10.0]["symbol_errors"] //= 2
    assert "at 10 dB" in replay.finding(result)
    result.record["dataset"]["digest"] = "0" * 64
    assert "it was scored on 000000000000" in replay.finding(result)


def test_a_damaged_rebuilt_set_is_made_again(tmp_path, empty_cache):
    original = mimobench.generate(output=tmp_path / "own.h5", rx=4, tx=2, snr=10, channels=8)
    path = rebuilt(original.recipe, "own").path
    path.write_bytes(path.read_bytes()[:2000])
    again = rebuilt(original.recipe, "own")
    again.verify()
    assert again.digest == original.digest
