"""Tones, pools of users and padded arrays."""

import re

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import mimobench
from mimobench import MimobenchError
from mimobench.cli import cli
from mimobench.data.bank import open_bank
from support import FIXTURES

POOLS = FIXTURES / "inputs" / "pools"
TONES = {"axes": "drop,subcarrier,rx,user", "subcarrier": "all"}
WALK = {"axes": "user,rx", "users": 4}


def imported(folder, source, **options):
    if isinstance(source, np.ndarray):
        np.save(folder / "x.npy", source)
    path = folder / "x.npy" if isinstance(source, np.ndarray) else POOLS / source
    return mimobench.import_bank(path, folder / "bank.h5", force=True, **options)


def held(bank):
    return bank.read(range(bank.shape[0]))


def notes(bank):
    return " ".join(bank.provenance["notes"])


def rayleigh(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def ser_at_16_db(bank):
    """The closed form for one 16-QAM user, with maximum-ratio combining."""
    snr = 10**1.6 * (np.abs(held(bank)) ** 2).sum((1, 2)) / bank.mean_power
    return np.mean(1 - (1 - 1.5 * norm.sf(np.sqrt(snr / 5))) ** 2)


def test_the_default_keeps_the_fading_that_user_removes(tmp_path):
    flat = imported(tmp_path, "tones.npy", normalize="user", **TONES)
    assert ser_at_16_db(flat) == pytest.approx(1e-4, rel=0.05) and "--normalize band" in notes(flat)
    faded = imported(tmp_path, "tones.npy", **TONES)
    assert ser_at_16_db(faded) == pytest.approx(2.3e-2, rel=0.05) and "--normalize" not in notes(faded)


@pytest.mark.parametrize("normalize", ["user", "matrix"])
def test_lost_fading_is_noted_for_snapshots_too(tmp_path, normalize):
    options = {"axes": "drop,snapshot,rx,user", "normalize": normalize}
    assert "--normalize band" in notes(imported(tmp_path, "tones.npy", snapshot="all", **options))
    assert "--normalize band" not in notes(imported(tmp_path, "tones.npy", **options))


@pytest.mark.parametrize(
    ("axes", "drops"), [("drop,user,subcarrier,snapshot,rx", 2), ("user,user,subcarrier,snapshot,rx", 4)]
)
def test_band_scales_each_user_of_each_group_once(tmp_path, axes, drops):
    H = rayleigh(2, 4, 3, 2, 5) * np.logspace(-8, 0, 8).reshape(2, 4, 1, 1, 1)
    bank = imported(tmp_path, H, axes=axes, users=2, subcarrier="all", snapshot="all", normalize="band")
    users = H.reshape(4, 2, 6, 5)
    users = users * np.sqrt(6) / np.linalg.norm(users, axis=(2, 3), keepdims=True)
    np.testing.assert_allclose(held(bank), users.transpose(0, 2, 3, 1).reshape(24, 5, 2), rtol=1e-6)
    assert len(set(bank.drops)) == drops
    assert bank.power_of(1) == pytest.approx(np.mean(np.abs(held(bank)[..., 0]) ** 2))


def test_show_offers_both_directions_and_pools(tmp_path):
    downlink = mimobench.describe_file(POOLS / "ray_traced_downlink.npy").partition("then run:\n")[2].splitlines()
    assert "12 of 32 x 4" in downlink[0] and "--axes user,user,rx,rx,snapshot,subcarrier --users 4" in downlink[1]
    assert "--axes rx,rx,user,user,snapshot,subcarrier" in str(downlink)
    assert "--axes user,rx,subcarrier,part" in mimobench.describe_file(POOLS / "positions_parts.npy")
    assert "--axes user,rx --users 4 --shuffle" in mimobench.describe_file(POOLS / "walk.npy")
    np.save(tmp_path / "square.npy", rayleigh(10, 8, 8))
    assert all(axes in mimobench.describe_file(tmp_path / "square.npy") for axes in ("drop,rx,user", "drop,user,rx"))


def test_a_downlink_read_as_an_uplink_is_noted(tmp_path):
    assert "swap rx and user" in notes(
        imported(tmp_path, "ray_traced_downlink.npy", axes="rx,rx,user,user,snapshot,subcarrier")
    )
    bank = imported(
        tmp_path, "ray_traced_downlink.npy", axes="user,user,rx,rx,snapshot,subcarrier", users=4, normalize="none"
    )
    assert np.array_equal(held(bank), np.load(POOLS / "ray_traced_downlink.npy")[..., 0].reshape(12, 4, 32).mT)
    assert "swap" not in notes(bank)


def test_a_large_padded_file_gets_the_shape_that_it_is_promised(monkeypatch):
    monkeypatch.setattr("mimobench.importers.suggestions._MOST_TRIED_ENTRIES", 0)
    assert "up to 6 of 3 x 2" in mimobench.describe_file(POOLS / "padded_streams.npy")


def test_shuffling_parts_neighbours(tmp_path):
    grouped = imported(tmp_path, "walk.npy", **WALK)
    assert grouped.provenance["condition_number"][1] == pytest.approx(1920, rel=0.01)
    assert "nearly singular" in notes(grouped) and "--shuffle SEED" in notes(grouped)
    words = ["import", str(POOLS / "walk.npy"), "--axes", "user,rx", "--users", "4", "--shuffle", "0"]
    assert CliRunner().invoke(cli, [*words, "-o", str(tmp_path / "mixed.h5")]).exit_code == 0
    mixed = open_bank(tmp_path / "mixed.h5")
    # The median of 128 matrices moves by 0.06 between seeds.
    assert np.median(np.linalg.cond(held(mixed))) == pytest.approx(2.1, abs=0.2)
    assert "singular" not in notes(mixed) and mixed.provenance["shuffle"] == 0
    assert [imported(tmp_path, "walk.npy", shuffle=seed, **WALK).digest == mixed.digest for seed in (0, 1)] == [
        True,
        False,
    ]


def test_unequal_powers_and_square_matrices_raise_no_alarm(tmp_path):
    for H in (rayleigh(9, 32, 32), rayleigh(9, 8, 4) * np.logspace(-6, 0, 4)):
        assert "singular" not in notes(imported(tmp_path, H, axes="drop,rx,user", normalize="none"))


def test_shuffling_keeps_users_in_their_drop_and_on_their_side_of_a_split(tmp_path, monkeypatch):
    monkeypatch.setattr("mimobench.importers.matrices._PIECE_ENTRIES", 20)
    H = rayleigh(33, 3, 4)
    H[..., 0] = np.arange(1, 34)[:, None]
    H[32] = 0
    options = {"users": 4, "normalize": "none", "subcarrier": "all", "skip_bad": True}
    for seed, (role, expected) in enumerate([("train", range(1, 25)), ("test", range(25, 33))]):
        bank = imported(tmp_path, H, axes="user,subcarrier,rx", shuffle=seed, role=role, test_fraction=0.25, **options)
        users = held(bank)[:, 0].real.reshape(-1, 3, 4)
        assert (users == users[:, :1]).all()
        assert sorted(users[:, 0].ravel()) == list(expected) != users[:, 0].ravel().tolist()
    bank = imported(tmp_path, H[:32, 0].reshape(2, 16, 4), axes="drop,user,rx", shuffle=1, **options)
    users = held(bank)[:, 0].real.ravel()
    assert np.sort(users.reshape(2, 16)).ravel().tolist() == list(range(1, 33)) != users.tolist()


@pytest.mark.parametrize("options", [{"shuffle": 1}, {"shuffle": -1, "users": 2}])
def test_shuffle_needs_groups_and_a_seed(tmp_path, options):
    with pytest.raises(MimobenchError, match="seed of 0 or more, together with --users"):
        imported(tmp_path, rayleigh(8, 4), axes="user,rx", **options)


def test_a_pool_too_large_to_shuffle_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("mimobench.importers.matrices.MAX_LOADED_BYTES", 1000)
    with pytest.raises(MimobenchError, match="limit of 1 GiB for --shuffle"):
        imported(tmp_path, "walk.npy", shuffle=1, **WALK)


def test_a_user_that_is_always_zero_is_left_out(tmp_path):
    with pytest.raises(MimobenchError, match=r"with --skip-bad$"):
        imported(tmp_path, "padded_streams.npy", axes=TONES["axes"])
    bank = imported(tmp_path, "padded_streams.npy", axes=TONES["axes"], skip_bad=True, normalize="none")
    assert np.array_equal(held(bank), np.load(POOLS / "padded_streams.npy")[:, 0, :, :2])
    assert "users that are always zero or NaN are left out; counted from 0: 2" in notes(bank)


@settings(max_examples=20)
@given(
    places=st.tuples(*[st.lists(st.integers(0, 2), max_size=2)] * 3),
    filler=st.sampled_from([0, np.nan]),
    users=st.sampled_from([None, 2]),
)
def test_padding_goes_from_every_axis(tmp_path, places, filler, users):
    H = padded = rayleigh(3, 2, 4, 2)
    for axis, at in enumerate(places, 1):
        padded = np.insert(padded, at, filler, axis)
    bank = imported(tmp_path, padded, skip_bad=True, users=users, normalize="none", **TONES)
    np.testing.assert_allclose(held(bank), H.reshape(6, 4, 2), rtol=1e-6)


def test_a_zero_antenna_that_is_kept_is_noted(tmp_path):
    bank = imported(tmp_path, np.insert(rayleigh(3, 4, 2), 1, 0, 1), axes="drop,rx,user")
    assert bank.shape == (3, 5, 2) and "counted from 0: 1. --skip-bad" in notes(bank)


@settings(max_examples=25)
@given(bad=st.lists(st.booleans(), min_size=9, max_size=9).filter(lambda bad: 0 < sum(bad) < 9), pool=st.booleans())
def test_the_advice_for_bad_users_works(tmp_path, bad, pool):
    H = rayleigh(3, 3, 4)
    H[np.reshape(bad, (3, 3))] = 0
    axes = "user,user,rx" if pool else "drop,user,rx"
    with pytest.raises(MimobenchError, match="--skip-bad") as refusal:
        imported(tmp_path, H, axes=axes, users=3 if pool else None)
    advised = re.search(r"--users (\d)$", str(refusal.value))
    users = int(advised[1]) if advised else 3 if pool else None
    assert np.abs(held(imported(tmp_path, H, axes=axes, users=users, skip_bad=True))).min() > 0
