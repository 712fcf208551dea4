import math

import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.data.catalogue import catalogue
from mimobench.running.subjects import subjects_of
from mimobench.scoring.goal import goal_for
from mimobench.training.tuning import MAX_COMBINATIONS, tune_with

SOURCE = """
import torch
from mimobench import Detector

class Mine(Detector):
    gain: float = 0.7
    spare: int = 0
    tuning = {"gain": (0.5, 0.7, 1, 1.3), "spare": (0, 1)}

    def detect(self, obs):
        return self.gain * obs.y @ torch.linalg.pinv(obs.H).mT
"""


@pytest.mark.slow
def test_a_plugin_is_tuned_on_fresh_clean_draws(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    tuned = mimobench.tune(f"{tmp_path}/mine.py[spare=1]", "csi15-64x32-qam16", max_vectors=256, jobs=1)
    assert tuned.parameters == {"gain": 1, "spare": 1} and tuned.detector.endswith("[spare=1,gain=1]")
    recipe = tuned.trials[0].recipe
    assert len(tuned.trials) == 4 and recipe.csi_snr_db is None
    assert recipe.seed not in {entry.recipe.seed for entry in catalogue().values()}


@pytest.mark.slow
@pytest.mark.long
def test_ep_wants_more_damping_on_3gpp_channels_and_gets_the_training_bank():
    tuned = mimobench.tune("ep", "uma-64x32-qam16", max_vectors=2048, jobs=1)
    assert tuned.parameters["damping"] > 0.9 and tuned.trials[0].recipe.bank == "uma-nlos-64x32-train"


def test_a_detector_with_nothing_to_tune_says_how_to_declare_it():
    with pytest.raises(MimobenchError, match="tuning = "):
        mimobench.tune("mmse", jobs=1)


SHRUNK = """
import torch
from mimobench import Detector, MimobenchError

class Shrunk(Detector):
    gain: float = {default}
    effort: int = 9
    limit: float = 2
    tuning = {tuning}

    def __post_init__(self):
        if self.gain > self.limit:
            raise MimobenchError("that gain is out of range")

    def detect(self, obs):
        return self.gain * obs.y @ torch.linalg.pinv(obs.H).mT

    def multiplications(self, scenario):
        return self.effort
"""


def tune_shrunk(here, small, folder, default, tuning, settings=""):
    """Zero forcing times `gain`, which is best near 1. Its `effort` costs, and changes nothing."""
    (folder / "shrunk.py").write_text(SHRUNK.format(default=default, tuning=tuning))
    (subject,) = subjects_of(f"{folder}/shrunk.py{settings}")
    return tune_with(here, subject, small.path, goal_for(small.digest, "ser", 0.1, None), 512).parameters


@pytest.mark.parametrize(
    ("default", "gains", "settings", "best", "notice"),
    [
        (0.7, (0.7, 0.8, 0.9), "", 0.9, "declare larger values of gain"),
        (1.2, (1.1, 1.2), "", 1.1, "declare smaller values of gain"),
        (0.9, (0.7, 0.8), "", 0.9, "declare larger values of gain"),
        (0.7, (0.7, 0.8, 0.9), "[limit=0.9]", 0.9, None),
        (0.7, (0.7, 1, 1.3), "", 1, None),
        (0.7, (0.7, 0.9, 0.900001), "", 0.9, None),
    ],
)
def test_a_notice_only_where_a_wider_grid_may_gain(
    here, small, tmp_path, caplog, default, gains, settings, best, notice
):
    chosen = tune_shrunk(here, small, tmp_path, default, {"gain": gains}, settings)
    assert chosen["gain"] == pytest.approx(best, abs=1e-5)
    assert notice in caplog.text if notice else "edge" not in caplog.text


@pytest.mark.parametrize(("default", "effort"), [(0.8, 2), (1, 9)])
def test_on_a_plateau_the_defaults_win_or_else_the_cheapest(here, small, tmp_path, default, effort):
    chosen = tune_shrunk(here, small, tmp_path, default, {"gain": (0.8, 1), "effort": (9, 5, 2)})
    assert chosen == {"gain": 1, "effort": effort}


@pytest.mark.parametrize(
    ("name", "dataset", "parameter"),
    [("ep-robust", "rayleigh-8x8-qam16", "damping"), ("oamp", "rayleigh-8x8-qam16", "iterations")],
)
@pytest.mark.slow
@pytest.mark.long
def test_a_built_in_winner_is_inside_its_grid(here, name, dataset, parameter):
    goal = goal_for(catalogue()[dataset].digest, None, None, None)
    best = tune_with(here, subjects_of(name)[0], dataset, goal, 2048).parameters[parameter]
    values = mimobench.load_detector(name).tuning[parameter]
    assert min(values) < best < max(values)


@pytest.mark.parametrize("name", ["admin", "amp", "ep", "ep-robust", "lama", "mmse-pic", "nag-mcmc", "oamp"])
def test_a_built_in_grid_is_affordable_and_within_range(name):
    tuning = mimobench.load_detector(name).tuning
    assert math.prod(map(len, tuning.values())) <= MAX_COMBINATIONS
    for parameter, values in tuning.items():
        for value in values:
            assert getattr(mimobench.load_detector(f"{name}[{parameter}={value}]"), parameter) == value
