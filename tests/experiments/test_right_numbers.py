"""An experiment's numbers are those of its present files, and it leaves other experiments alone."""

import json
import math

import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.weights.files import read_weights
from support import table

NETWORK = """
import json, sys
from pathlib import Path
import torch, mimobench

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "lib"))
from shared_loss import my_loss

class Network(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.tensor(float((HERE.parent / "start.txt").read_text())))

    def forward(self, H, y, noise_var):
        return self.gain * y @ H

class Mine(mimobench.TrainableDetector):
    recipes = {"default": mimobench.TrainingRecipe(optimizer="adam", **json.loads((HERE / "config.json").read_text()))}

    def build(self, scenario):
        return Network()

    def loss(self, network, batch):
        return my_loss(network(batch.H, batch.y, batch.noise_var), batch.x)
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def numbers(folder, dataset, exhibit, name="paper.toml", **options):
    write(folder, {name: f'[datasets.s]\n{dataset}\n[tables.t]\ndataset = "s"\ndetector = "mmse"\n{exhibit}\n'})
    mimobench.run_experiment(folder / name, folder / "output", debug=True, **options)
    return table(folder / "output" / "t.csv")


@pytest.mark.slow
def test_every_file_that_training_reads_decides_its_weights(tmp_path):
    def weights():
        return mimobench.run_experiment(tmp_path / "paper.toml", tmp_path / "output", jobs=1)[0]

    files = {"net/mine.py": NETWORK, "net/config.json": '{"steps": 2}', "start.txt": "0.5"}
    files["lib/shared_loss.py"] = "def my_loss(a, b): return (a - b).square().mean()"
    write(
        tmp_path, files | {"paper.toml": '[training.mine]\ndetector = "net/mine.py:Mine"\nrx = 4\ntx = 2\nsnr = "8:12"'}
    )
    seen = [weights()]
    assert weights() == seen[0]
    edits = {
        "net/config.json": '{"steps": 3}',
        "start.txt": "0.7",
        "lib/shared_loss.py": "def my_loss(a, b): return a.square().mean()",
    }
    for name, text in edits.items():
        write(tmp_path, {name: text})
        seen.append(weights())
    gains = [float(read_weights(path).tensors()["gain"]) for path in seen]
    assert len(set(gains)) == 4


def test_an_interval_that_runs_past_the_points_stays_open(tmp_path):
    (row,) = numbers(tmp_path, 'rx = 4\ntx = [2]\nchannels = 128\nsnr = "16:20:2"', 'x = "tx"')
    assert 19.9 < float(row["snr_at_target_db"]) < 20 and float(row["snr_at_target_high"]) == math.inf
    axes = mimobench.plot(tmp_path / "output" / "results", x="tx").axes[0]
    assert len(axes.texts) == 1 and axes.get_ylim()[1] < 21


@pytest.mark.parametrize("measure", ["ser", "rate", "bler"])
@pytest.mark.parametrize("size", ["slots = 2\nprbs = 1", "channels = 64"])
def test_a_point_is_drawn_at_the_ebn0_that_was_asked_for(tmp_path, size, measure):
    (row,) = numbers(tmp_path, f"rx = 4\ntx = 2\n{size}\nebn0 = [4]", f'x = "ebn0"\nmeasure = "{measure}"')
    assert float(row["ebn0_db"]) == pytest.approx(4, abs=2e-4)


@pytest.mark.parametrize("sweep", ["speed = [0, 100]", "delay_spread = [30, 3000]", "carrier = [2, 4]"])
def test_a_sweep_over_an_option_that_changes_nothing_is_refused(tmp_path, sweep):
    with pytest.raises(MimobenchError, match="has no effect on a flat set"):
        numbers(tmp_path, f'channel = "cdl"\nrx = 4\ntx = 2\nsnr = 10\n{sweep}', "")


def test_no_interferers_are_a_place_on_their_axis(tmp_path):
    dataset = "slots = 2\nprbs = 1\nrx = 4\ntx = 2\ninterferers = [0, 1]\ninr = 10\nsnr = 10"
    assert [row["interferers"] for row in numbers(tmp_path, dataset, 'x = "interferers"\nsnr = 10')] == ["0", "1"]


def test_another_experiments_files_are_never_touched(tmp_path):
    def contents():
        return {path: path.read_bytes() for path in (tmp_path / "output").rglob("*") if path.is_file()}

    numbers(tmp_path, "rx = 4\ntx = 2\nchannels = 8", "", "a/paper.toml")
    before = contents()
    with pytest.raises(MimobenchError, match=r"belongs to the experiment .*paper.toml; give this one a folder"):
        numbers(tmp_path, "rx = 8\ntx = 2\nchannels = 8", "", "b/paper.toml", force=True)
    assert contents() == before


def test_the_output_folder_of_an_earlier_release_is_still_ones_own(tmp_path):
    first = numbers(tmp_path, "rx = 4\ntx = 2\nchannels = 8", "")
    ledger = tmp_path / "output" / ".written.json"
    ledger.write_text(json.dumps({name: one["digests"] for name, one in json.loads(ledger.read_text()).items()}))
    assert numbers(tmp_path, "rx = 8\ntx = 2\nchannels = 8", "") != first


def test_a_file_of_brackets_gets_one_line(tmp_path):
    write(tmp_path, {"deep.toml": "a = " + "[" * 100_000})
    with pytest.raises(MimobenchError, match="not valid TOML"):
        mimobench.run_experiment(tmp_path / "deep.toml", tmp_path / "output")
