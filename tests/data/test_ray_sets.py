"""Datasets of the 3GPP models."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mimobench
from mimobench import MimobenchError
from mimobench.channels.models import MODELS
from mimobench.cli import cli
from mimobench.data.catalogue import catalogue, expand_suites, sets_sharing_channels
from mimobench.data.recipe import Recipe
from mimobench.entries import twin
from mimobench.scoring.results import wording
from support import invented, whole

WIDE = catalogue()["uma-wide-64x32-qam16"]
RAY_MODELS = ["uma", "umi", "cdl", "tdl"]
TINY = {"tx": 2, "channels": 3, "vectors": 2, "snr": "10"}


def generated(folder, name=None, **options):
    return mimobench.generate(name, folder / "set.h5", force=True, jobs=1, **TINY | options)


@pytest.mark.parametrize("channel", RAY_MODELS)
def test_a_set_holds_the_models_response_and_its_stored_recipe_rebuilds_it(tmp_path, channel):
    dataset = generated(tmp_path, channel=channel, rx=4, carrier=28, speed="0:17", seed=8)
    expected = MODELS[channel](carrier=28, speed="0:17").response(8, range(3), 4, 2)[:, 0, 0]
    assert np.array_equal(dataset.block(0)["H"], expected)
    assert np.array_equal(whole(dataset.recipe)["y"], dataset.block(0)["y"])


def test_the_array_gives_the_antennas_and_the_recipe_spells_out_every_default(tmp_path):
    assert generated(tmp_path, channel="uma", array="2x4").recipe.rx == 16
    assert generated(tmp_path, channel="cdl", array="1x3", polarization="single").recipe.rx == 3
    stored = generated(tmp_path, channel="umi", rx=12).recipe.as_dict()
    assert stored.items() >= {"array": "2x3", "tilt": 10.3, "los": "any", "site_distance": 200}.items()
    assert generated(tmp_path, channel="tdl", rx=2).recipe.parameters["delay_spread"] == 300


def test_a_changed_recipe_keeps_only_the_options_that_still_apply(tmp_path):
    recipe = generated(tmp_path, WIDE.name, array="1x4", seed=2).recipe
    assert (recipe.rx, recipe.parameters["los"], recipe.parameters["polarization"]) == (4, "never", "single")
    assert generated(tmp_path, WIDE.name, channel="rayleigh").recipe.parameters == {}
    scaled = Recipe(channel="tdl", parameters={"delay_spread": 100})
    assert scaled.with_model(None, {"profile": "A"}).parameters["delay_spread"] == 100
    assert "delay_spread" not in scaled.with_model(None, {"profile": "B100"}).parameters


@pytest.mark.parametrize("channel", MODELS)
def test_only_a_file_with_a_3gpp_model_has_version_2(tmp_path, channel):
    with h5py.File(generated(tmp_path, channel=channel, rx=2).path) as file:
        assert file.attrs["format_version"] == (2 if channel in RAY_MODELS else 1)
        assert None not in json.loads(file.attrs["recipe"]).values()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--channel uma --carrier 200", "--carrier 200.0 is impossible; give a value from 0.5 to 100 GHz"),
        ("--channel tdl --carrier nan", "from 0.5 to 100"),
        ("--channel tdl --profile F", "unknown profile 'F'"),
        ("--channel cdl --profile B100", "one of A, B, C, D, E"),
        ("--channel umi --speed -3", "--speed -3 is impossible"),
        ("--channel uma --array 2x4 --rx 8", "has 16 antennas, but --rx is 8"),
        ("--channel uma --rx 7", "add --polarization single"),
        ("--channel uma --rx 0", "--rx 0 is impossible"),
        ("--channel tdl --array 2x4", "--array does not apply to tdl channels; .* --channel uma.umi.cdl"),
        ("--channel uma --profile C", "--profile does not apply to uma"),
        ("--channel cdl --rho 0.5", "--rho does not apply to cdl"),
        ("--indoor 0", "--indoor does not apply to rayleigh"),
        ("--channel umi-nlos-64x32 --carrier 28", "--carrier does not apply to bank"),
    ],
)
@pytest.mark.parametrize("command", ["generate -o x.h5", "train --detector oampnet --snr 9:12", "tune --detector ep"])
def test_bad_options_get_one_line(tmp_path, monkeypatch, command, options, words):
    monkeypatch.chdir(tmp_path)
    name, *arguments = f"{command} {options}".split()
    with pytest.raises(MimobenchError, match=words) as caught:
        cli.commands[name].main(arguments, standalone_mode=False)
    assert "\n" not in str(caught.value) and not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", [{"channel": "correlated", "rho": "high"}, {"channel": "uma", "carrier": [3, 4]}])
def test_an_option_that_is_no_number_gets_one_line(tmp_path, options):
    with pytest.raises(MimobenchError, match="give one number"):
        generated(tmp_path, **options)


@settings(max_examples=12)
@given(st.sampled_from(RAY_MODELS), st.integers(1, 70), st.integers(1, 20))
def test_a_smaller_set_is_a_prefix_of_a_larger_one(channel, channels, vectors):
    common = {"channel": channel, "rx": 2, "tx": 2, "snr_db": (7,), "power_spread_db": 3}
    part = whole(Recipe(channels=channels, vectors=vectors, **common))
    full = whole(Recipe(channels=70, vectors=20, **common))
    assert np.array_equal(part["H"], full["H"][:channels])
    assert np.array_equal(part["y"], full["y"][:, :channels, :vectors])


def test_fewer_users_with_the_frozen_seed_are_still_test_channels(tmp_path):
    dataset = generated(tmp_path, WIDE.name)
    assert np.array_equal(dataset.block(0)["H"], whole(replace(WIDE.recipe, channels=3))["H"][..., :2])
    assert dataset.test_channels_of == WIDE.name
    assert sets_sharing_channels(Recipe(channel="umi", rx=8, seed=WIDE.recipe.seed)) == [WIDE.name]


def test_one_seed_in_unrelated_models_shares_no_channels():
    assert sets_sharing_channels(Recipe(seed=WIDE.recipe.seed)) == []
    assert sets_sharing_channels(Recipe(channel="tdl", seed=WIDE.recipe.seed)) == []
    assert sets_sharing_channels(catalogue()["rayleigh-64x32-qam16"].recipe.with_model("uma", {})) == []


def test_the_wide_set_has_a_suite_a_seed_and_a_caption_of_its_own():
    assert expand_suites(["wide"]) == [WIDE.name] and WIDE.name in expand_suites(["all"])
    assert len(expand_suites(["paper"])) == 12
    assert [name for name, entry in catalogue().items() if entry.recipe.seed == WIDE.recipe.seed] == [WIDE.name]
    assert wording.condition(WIDE.recipe) == (
        "UMa (3.5 GHz, 2x32 single-polarised, outdoor, NLOS) 64x32 16-QAM, exact CSI, Gaussian noise"
    )


def test_a_twin_has_fresh_drops():
    def result_on(recipe):
        result = invented("mine", 14, channels=4)
        dataset = result.record["dataset"] | {"name": WIDE.name, "recipe": recipe.as_dict()}
        return mimobench.Result(result.record | {"dataset": dataset}, result.counts)

    frozen = result_on(WIDE.recipe)
    (fresh, theirs), (_, at_the_next_point) = ((one, one.block(0)["H"]) for _, one in twin._twins_of(frozen, [14, 15]))
    assert not np.isin(theirs[:, 0], at_the_next_point[:, 0]).any()
    ours = whole(replace(WIDE.recipe, channels=4))["H"]
    assert fresh.recipe.parameters == WIDE.recipe.parameters and not np.isin(theirs[:, 0], ours[:, 0]).any()
    (record,) = twin.TwinTest(frozen, [result_on(fresh.recipe)], "mmse", 0.0).as_records()
    assert record["fresh_matrices"] is True
