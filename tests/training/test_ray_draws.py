"""Training and tuning on the 3GPP models, and the weights that their sets get."""

import shlex
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import torch
from scipy import stats

import mimobench
from mimobench import load_detector
from mimobench.channels.models.uma import UMa
from mimobench.cli import cli
from mimobench.contract.scenario import scenario_of
from mimobench.data.recipe import Recipe
from mimobench.running.inside.introspection import _training_advice
from mimobench.running.subjects import subjects_of
from mimobench.scoring.goal import goal_for
from mimobench.training import draws
from mimobench.training.conditions import condition_for
from mimobench.training.draws import POOL_BATCHES, POOL_STEPS, stream
from mimobench.training.tuning import tune_with
from mimobench.weights import lookup
from mimobench.weights.files import read_weights
from support import whole

SMALL = {"channel": "uma", "array": "1x2", "tx": 2, "snr": "10:20"}


def scenario(channel, rx=4, tx=2, **parameters):
    return scenario_of(Recipe(channel=channel, rx=rx, tx=tx, parameters=parameters))


def matrices(steps, **options):
    return torch.cat([batch["H"] for batch in islice(mimobench.training_data(**options), steps)]).numpy()


def distinct_drops(H):
    """Their magnitudes tell drops apart, whatever their users' phases."""
    magnitudes = np.abs(H).reshape(len(H), -1)
    same = np.abs(magnitudes[:, None] - magnitudes).max(-1) < 1e-5
    return len(np.unique(same.argmax(1)))


def test_a_step_has_the_same_batch_wherever_a_run_resumes():
    straight = condition_for(None, **SMALL).training
    batches = [straight.of_step(3, 2, 7, step)[0] for step in range(POOL_STEPS + 3)]
    for step in (5, POOL_STEPS + 2):
        resumed, _ = condition_for(None, **SMALL).training.of_step(3, 2, 7, step)
        assert all(map(torch.equal, resumed, batches[step]))


def test_a_run_of_steps_shares_a_pool_of_whole_drops_and_the_next_run_has_others():
    H = matrices(2 * POOL_STEPS, channels=4, **SMALL)
    assert distinct_drops(H[: len(H) // 2]) == 4 * POOL_BATCHES and distinct_drops(H) == 8 * POOL_BATCHES
    assert all(distinct_drops(batch) == 4 for batch in H.reshape(-1, 4, 4, 2))
    assert len(np.unique(H[:, 0, 0])) == len(H)


@pytest.mark.parametrize("options", [{"channel": "uma", "indoor": 0}, {"channel": "cdl", "profile": "A,E"}])
def test_training_matrices_have_the_law_of_a_datasets(options):
    ours = matrices(1, channels=600, rx=4, tx=2, **options)
    theirs = whole(Recipe.from_dict({"rx": 4, "tx": 2, "channels": 600, "vectors": 1} | options))["H"]
    for statistic in (np.linalg.cond, lambda H: np.abs(H[:, 0, 1]), lambda H: np.angle(H[:, 0, 1])):
        assert stats.ks_2samp(statistic(ours), statistic(theirs)).pvalue > 1e-3


def test_training_meets_no_drop_of_a_dataset_even_with_its_seed():
    source = draws._TorchSource((4, 2), 8, stream(0, "test"))
    seed = replace(source, generator=stream(0, "test")).drops().seed
    dataset = whole(Recipe(channel="uma", rx=4, tx=2, channels=8, seed=seed))["H"]
    assert not np.isin(UMa().draw(source)[..., 0], dataset.real).any()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("trained") / "uma.safetensors"
    return read_weights(mimobench.train("oampnet[layers=2]", path, steps=2, channels=2, los="never", tilt=-3, **SMALL))


def test_weights_record_the_model_and_a_command_that_makes_them_again(trained, tmp_path, monkeypatch):
    assert trained.record["format_version"] == 2
    assert trained.describe().startswith("UMa (3.5 GHz, 1x2 cross-polarised, 80% indoor, NLOS, tilted -3 degrees) 4x2")
    monkeypatch.chdir(tmp_path)
    cli.commands["train"].main(shlex.split(trained.record["command"])[2:], standalone_mode=False)
    again = read_weights(tmp_path / trained.path.name)
    assert again.scenario == trained.scenario
    assert all(torch.equal(tensor, again.tensors()[name]) for name, tensor in trained.tensors().items())


def test_weights_are_known_to_work_only_with_the_options_of_their_training(trained):
    options = {"los": "never", "tilt": -3}
    assert lookup.known_to_work(trained, scenario("uma", **options))
    for change in ({"los": "any"}, {"array": "2x1"}, {"carrier": 28}):
        assert not lookup.known_to_work(trained, scenario("uma", **options | change))
    assert not lookup.known_to_work(trained, scenario("umi", **options))


@pytest.mark.parametrize("channel", ["uma", "umi", "cdl"])
@pytest.mark.parametrize("name", ["oampnet", "channelnet-mlp", "channelnet-conv"])
def test_a_model_with_no_weights_borrows_the_banks_and_says_so(name, channel):
    described = load_detector(name).describe_weights(scenario(channel, 64, 32))
    assert described["trained_for"] == "bank uma-nlos-64x32-train 64x32 16-QAM"


def test_the_models_nearest_weights_come_before_the_banks(trained, monkeypatch):
    def variant(**parameters):
        record = trained.record | {"parameters": {}, "scenario": vars(scenario("uma", **parameters))}
        return replace(trained, record=record)

    own = {"far": variant(los="never", indoor=0.1), "near": variant(indoor=0.5), "farther": variant(indoor=0.2)}
    monkeypatch.setattr(lookup, "_own_weights", lambda detector: lookup.shipped_weights() | own)
    assert lookup.weights_for(load_detector("oampnet"), scenario("uma", 64, 32)) is own["near"]


def test_the_advice_for_a_set_with_no_weights_trains_for_that_set():
    recipe = Recipe(channel="tdl", rx=4, tx=2, snr_db=(8, 12), parameters={"profile": "B100,C300", "speed": "0:3"})
    assert "no shipped weights fit TDL-B100/C300" in load_detector("oampnet").decline(scenario_of(recipe))
    words = shlex.split(_training_advice(subjects_of("oampnet")[0], recipe, scenario_of(recipe)).split("`")[1])
    given = cli.commands["train"].make_context("train", words[2:]).params
    names = ("channel", "rx", "tx", "qam", "snr", "profile", "speed", "carrier", "delay_spread")
    assert condition_for(None, **{name: given[name] for name in names}).training.scenario == scenario_of(recipe)


def test_tuning_takes_a_model_its_options_and_its_own_points(here, small):
    (subject,) = subjects_of("mmse-pic[kernel=false]")
    goal = goal_for(small.digest, "ser", 0.1, None)
    tuned = tune_with(here, subject, small.path, goal, 64, "umi", snr="8,24", array="1x2", tx=2)
    recipe = tuned.trials[0].recipe
    assert (recipe.channel, recipe.rx, recipe.tx, recipe.snr_db) == ("umi", 4, 2, (8, 24))
    assert recipe.seed != small.recipe.seed and len(tuned.trials) > 1
