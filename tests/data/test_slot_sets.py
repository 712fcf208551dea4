"""Sets of whole slots: their law, their files and their refusals."""

import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import mimobench
from mimobench import MimobenchError
from mimobench.channels.models import MODELS
from mimobench.channels.rays.grid import Grid
from mimobench.channels.stages.adc import STEPS
from mimobench.data.bank import write_bank
from mimobench.data.catalogue import catalogue, expand_suites
from mimobench.data.recipe import Recipe
from mimobench.data.slot_channels import slot_channels
from mimobench.slots.decoding import decode_slots
from support import FIXTURES, slot_recipe, whole


def residual(recipe, arrays, point=0):
    """y - Hx on every element, with x rebuilt from the stored pilots and symbols."""
    constants = recipe.constants
    x = np.repeat(constants["pilots"][None], len(arrays["symbols"]), 0)
    x[:, constants["data"] == 1] = constants["constellation"][arrays["symbols"]]
    return arrays["y"][point] - (arrays["H"] @ x[..., None])[..., 0]


def power(values):
    return np.mean(np.abs(values) ** 2)


@pytest.mark.parametrize("channel", MODELS)
def test_every_model_gives_y_equal_to_hx_plus_noise_of_the_stated_variance(channel):
    recipe = slot_recipe(channel=channel, snr_db=(0, 20), channels=3, store_channels=True)
    arrays = whole(recipe)
    assert recipe.noise_var == pytest.approx((0.5, 0.005))
    for point, noise_var in enumerate(recipe.noise_var):
        noise = residual(recipe, arrays, point)
        assert power(noise) == pytest.approx(noise_var, rel=4 / np.sqrt(noise.size))
    is_flat = np.all(arrays["H"] == arrays["H"][:, :1, :1])
    assert is_flat == (channel in ("rayleigh", "correlated", "rician"))


def test_the_snr_is_that_of_the_data_elements_and_the_pilots_are_stronger():
    recipe = slot_recipe(channel="uma", speed="0:17", snr_db=(200,), channels=32, tx=4)
    y = whole(recipe)["y"][0]
    data = recipe.transmitter.grid.data
    assert power(y[:, data]) == pytest.approx(recipe.tx / recipe.rx, rel=0.02)
    assert np.abs(recipe.constants["pilots"]).max() == pytest.approx(2**0.5)


def test_the_symbols_are_the_coded_messages():
    recipe = slot_recipe(channels=2, mcs=27, mcs_table=2, prbs=9)
    arrays = whole(recipe)
    transmitter = recipe.transmitter
    assert recipe.qam == 256 and transmitter.block.segmentation.blocks > 1
    decoded = decode_slots(transmitter, 20.0 * transmitter.mcs.qam.bits_of(arrays["symbols"]) - 10)
    assert decoded.passed.all() and np.array_equal(decoded.messages, arrays["messages"])


@pytest.mark.parametrize("channel", ["umi", "rician"])
def test_interferers_have_the_stated_power_over_the_noise_and_leave_the_rest_as_it_was(channel):
    alone = slot_recipe(channel=channel, snr_db=(0, 20), channels=24, store_channels=True, prbs=1)
    crowded = alone.with_stages({"interferers": 3, "inr": 7})
    before = whole(alone)
    after = whole(crowded)
    assert all(np.array_equal(before[name], after[name]) for name in ("H", "symbols", "messages"))
    assert not np.isin(after["H_interferers"], after["H"]).any()
    for point, noise_var in enumerate(alone.noise_var):
        added = after["y"][point] - before["y"][point]
        expected = 10**0.7 * noise_var * power(after["H_interferers"]) * alone.rx
        assert power(added) == pytest.approx(expected, rel=4 / np.sqrt(added.size / alone.rx))
        # They lie in the span of their own channels, on every element.
        span = after["H_interferers"].astype(complex)
        outside = added - (span @ np.linalg.pinv(span) @ added[..., None])[..., 0]
        assert power(outside) < 1e-6 * power(added)
    assert power(after["H_interferers"]) == pytest.approx(1 / alone.rx, rel=4 / np.sqrt(24 * 3 * 2))
    assert crowded.with_stages({"interferers": 0}) == alone


def test_an_adc_follows_all_that_its_antenna_receives():
    analogue = slot_recipe(channel="umi", channels=2, interferers=2, inr=15, snr_db=(5, 25))
    y = whole(analogue)["y"]
    arrays = whole(analogue.with_stages({"adc_bits": 3}))
    rms = np.sqrt(np.mean(np.abs(y) ** 2, axis=(2, 3)) / 2)
    assert arrays["adc_step"] == pytest.approx(STEPS[3] * rms, rel=0.1)
    levels = arrays["y"].real / arrays["adc_step"][:, :, None, None]
    assert set(np.round(levels, 3).ravel()) == set(np.arange(-3.5, 4))


@settings(max_examples=10)
@given(st.integers(1, 35), st.integers(1, 12), st.integers(0, 28))
def test_fewer_slots_are_a_prefix_and_a_recipe_survives_json(slots, users, mcs):
    recipe = slot_recipe(channels=35, tx=users, mcs=mcs, prbs=1, rx=1, snr_db=(3,))
    assert Recipe.from_dict(recipe.as_dict()) == recipe
    last = slots - 1
    fewer = replace(recipe, channels=slots)
    assert np.array_equal(whole(fewer)["y"][:, last], whole(recipe)["y"][:, last])


def test_stored_channels_are_those_that_are_rebuilt_and_change_no_sample():
    recipe = slot_recipe(channel="tdl", speed="30,0", channels=2, interferers=1, power_spread_db=6.0)
    stored = whole(replace(recipe, store_channels=True))
    rebuilt = slot_channels(recipe, range(2))
    assert np.array_equal(stored["H"], rebuilt.users) and np.array_equal(stored["H_interferers"], rebuilt.others)
    assert whole(recipe).keys() == {"y", "symbols", "messages"} and np.array_equal(whole(recipe)["y"], stored["y"])
    moved = np.abs(stored["H"][:, 0] - stored["H"][:, -1]).max((0, 1, 2))
    assert moved[0] > 0.05 and moved[1] < 1e-5


def test_all_containers_hold_the_same_arrays(tmp_path):
    options = {"slots": 33, "rx": 2, "tx": 1, "prbs": 1, "snr": "4,8", "interferers": 1, "adc_bits": 5}
    made = [mimobench.generate(output=tmp_path / f"set.{end}", **options) for end in ("h5", "zarr", "mat")]
    assert len({mimobench.verify(dataset.path).split()[-1] for dataset in made}) == 1
    expected = whole(made[0].recipe) | made[0].recipe.constants
    matlab = scipy.io.loadmat(tmp_path / "set.mat")
    with h5py.File(tmp_path / "set.h5") as file:
        assert file["y"].shape == (2, 33, 14, 12, 2) and file.attrs["format_version"] == 2
        for name in ("y", "pilots", "data", "symbols", "messages", "adc_step"):
            assert np.array_equal(file[name][()], expected[name]) and np.array_equal(matlab[name], expected[name])
    item = made[2][32]
    assert np.array_equal(item["y"], expected["y"][:, 32]) and np.array_equal(item["pilots"], expected["pilots"])


def test_a_stored_set_of_slots_opens_and_rebuilds():
    dataset = mimobench.open_dataset(FIXTURES / "stored-0.3" / "slot-dataset.h5")
    assert all(np.array_equal(dataset.block(0)[key], values) for key, values in whole(dataset.recipe).items())


def grid_bank(path, grid, users=3):
    shape = (4, grid.symbols, grid.subcarriers, 2, users, 2)
    H = (7 * np.random.default_rng(0).normal(size=shape)).astype(np.float32).view(np.complex64)[..., 0]
    write_bank(path, [(H, np.array([0, 0, 1, 2]))], 2, users, {"normalize": "none"}, grid)
    return H


def test_a_bank_gives_its_first_symbols_and_middle_subcarriers_at_its_own_power(tmp_path):
    H = grid_bank(tmp_path / "bank.h5", Grid(15, 20))
    options = {"slots": 4, "tx": 2, "prbs": 1, "interferers": 1, "inr": -100, "snr": [10]}
    dataset = mimobench.generate(output=tmp_path / "set.h5", channel=tmp_path / "bank.h5", **options)
    arrays = dataset.block(0)
    assert np.array_equal(arrays["H"], H[:, :14, 4:16, :, :2])
    assert np.array_equal(arrays["H_interferers"], H[:, :14, 4:16, :, 2:])
    noise = residual(dataset.recipe, arrays)
    assert power(noise) == pytest.approx(2 * power(arrays["H"]) / 10, rel=4 / np.sqrt(noise.size))
    assert dataset.drops().tolist() == [0, 0, 1, 2]


def test_a_flat_bank_holds_for_the_slot(tmp_path):
    dataset = mimobench.generate(output=tmp_path / "set.h5", channel="umi-nlos-64x32", slots=2, tx=3, prbs=1, snr=[9])
    H = dataset.block(0)["H"]
    assert H.shape == (2, 14, 12, 64, 3) and np.all(H[:, :1, :1] == H)


@pytest.mark.parametrize(
    ("grid", "options", "words"),
    [
        (Grid(14, 11), {}, "has 11 subcarriers 30 kHz apart, and these slots need 12"),
        (Grid(14, 12, spacing_hz=15e3), {}, "15 kHz apart"),
        (Grid(14, 12, symbol_seconds=1e-3), {}, "1000 us apart"),
        (Grid(14, 12), {"interferers": 2}, "has 3 users, too few"),
        (Grid(14, 12), {"slots": 5}, "ask for no more --slots"),
    ],
)
def test_a_bank_that_does_not_cover_the_slots_is_refused(tmp_path, grid, options, words):
    grid_bank(tmp_path / "bank.h5", grid)
    with pytest.raises(MimobenchError, match=words):
        mimobench.generate(
            output=tmp_path / "set.h5", channel=tmp_path / "bank.h5", **{"slots": 4, "tx": 2, "prbs": 1} | options
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tx": 13}, "at most 12 users"),
        ({"mcs": 29}, "give a whole number from 0 to 28"),
        ({"mcs": "high"}, "cannot read --mcs 'high'"),
        ({"mcs_table": 3}, "give 1 .* or 2"),
        ({"prbs": 274}, "from 1 to 273"),
        ({"tx": 5, "dmrs": 3}, "give --dmrs 1 or 2, or --tx 4 or fewer"),
        ({"slots": 0}, "--slots 0 is impossible"),
        ({"qam": 64}, "give --mcs in its place"),
        ({"channels": 5}, "give --slots in its place"),
        ({"csi_snr": 10}, "--csi-snr does not apply to slots"),
        ({"interferers": 65}, "from 0 to 64"),
        ({"interferers": 1, "inr": float("nan")}, "--inr nan is out of range"),
        ({"slots": None, "prbs": 8}, "--prbs applies to whole slots alone; add --slots"),
        ({"slots": None, "interferers": 2}, "--interferers applies to whole slots alone; add --slots"),
        ({"prbs": 273, "rx": 64, "snr": "0:22"}, "samples would take 515 MiB, over the limit of 512 MiB"),
        ({"prbs": 273, "rx": 256, "tx": 12, "snr": [5]}, "channels would take 1,075 MiB"),
    ],
)
def test_bad_options_get_one_line_before_anything_is_allocated(tmp_path, options, words):
    tracemalloc.start()
    try:
        with pytest.raises(MimobenchError, match=words) as refusal:
            mimobench.generate(output=tmp_path / "set.h5", **{"slots": 2} | options)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()
    assert "\n" not in str(refusal.value) and not list(tmp_path.iterdir())


def test_the_suite_has_five_sets_of_under_600_mb_with_seeds_of_their_own():
    entries = [catalogue()[name] for name in expand_suites(["slot"])]
    assert len(entries) == 5 and all(entry.recipe.file_bytes < 600e6 for entry in entries)
    assert {(entry.measure, entry.target) for entry in entries} == {("bler", 0.1)}
    seeds = [entry.recipe.seed for entry in catalogue().values()]
    assert all(seeds.count(entry.recipe.seed) == 1 for entry in entries)
