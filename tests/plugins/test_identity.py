"""Every file that a plug-in reads belongs to its identity."""

import logging

import h5py
import numpy as np
import pytest
import safetensors.numpy

from mimobench.running.subjects import subjects_of
from mimobench.scoring.request import Request
from support import plugin, score

MATCHED = "obs.y @ torch.linalg.pinv(obs.H).mT"


def write_h5(path, gain):
    with h5py.File(path, "w") as file:
        file["gain"] = gain


# How a file is written, and how the plug-in reads it. The last two open it without Python's knowledge.
READERS = {
    "gain.npy": (np.save, "np.load(HERE / 'gain.npy')"),
    "gain.h5": (write_h5, "h5py.File(HERE / 'gain.h5', locking=False)['gain'][()]"),
    "gain.safetensors": (
        lambda path, gain: safetensors.numpy.save_file({"gain": np.array([gain])}, path),
        "safetensors.numpy.load_file(HERE / 'gain.safetensors')['gain'][0]",
    ),
}


def errors(scorer, name, small, **request):
    return [point.symbol_errors for point in score(scorer, name, small, max_vectors=64, **request).points]


@pytest.mark.parametrize(("file", "at_import"), [("gain.npy", True), ("gain.h5", False), ("gain.safetensors", False)])
@pytest.mark.slow
def test_a_changed_checkpoint_is_scored_afresh_and_never_spliced(scorer, small, tmp_path, file, at_import):
    write, read = READERS[file]
    preamble = "import h5py, pathlib, safetensors.numpy\nHERE = pathlib.Path(__file__).parent\n"
    preamble += f"GAIN = {read}" if at_import else ""
    name = plugin(tmp_path, f"return float({'GAIN' if at_import else read}) * {MATCHED}", preamble=preamble)
    write(tmp_path / file, 1.0)
    assert errors(scorer, name, small, snr=[18]) < [20]
    write(tmp_path / file, -1.0)
    assert min(errors(scorer, name, small, snr=[18, 20])) > 240


@pytest.mark.slow
def test_a_new_file_in_a_folder_that_a_parameter_names_is_a_change(scorer, small, tmp_path):
    (tmp_path / "runs").mkdir()
    source = "import subprocess, torch\nfrom mimobench import Detector\nclass Mine(Detector):\n    runs: str = ''\n"
    source += "    def detect(self, obs):\n"
    source += f"        return (-1 if subprocess.check_output(['ls', self.runs]) else 1) * {MATCHED}\n"
    (tmp_path / "mine.py").write_text(source)
    name = f"{tmp_path}/mine.py[runs={tmp_path / 'runs'}]"
    assert errors(scorer, name, small, snr=[20]) < [20]
    (tmp_path / "runs" / "epoch-2").touch()
    assert errors(scorer, name, small, snr=[20]) > [240]


@pytest.mark.slow
def test_reuse_is_said_and_fresh_scores_again(scorer, small, empty_cache, caplog):
    caplog.set_level(logging.INFO, "mimobench")
    for request, said in (({}, False), ({}, True), ({"fresh": True}, False)):
        caplog.clear()
        job = scorer.job(subjects_of("zf")[0], small, Request([10], **request))
        job.result()
        assert ("--fresh scores them again" in caplog.text) == said == (not job.counter.scored)
