import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.data.catalogue import catalogue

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
