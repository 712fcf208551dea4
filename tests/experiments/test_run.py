"""Experiment files."""

import pytest
from click.testing import CliRunner

import mimobench
from mimobench import MimobenchError
from mimobench.cli import cli
from mimobench.running.pool import InProcess, LocalPool
from mimobench.scoring.scorer import Scorer
from support import ROOT, table

SOURCE = """
import torch, mimobench

class Invert(mimobench.Detector):
    gain: float = 1.0

    def detect(self, obs):
        return self.gain * obs.y @ torch.linalg.pinv(obs.H).mT

class Network(torch.nn.Module):
    def __init__(self, size):
        super().__init__()
        self.gains = torch.nn.Parameter(torch.ones(size))

    def forward(self, H, y, noise_var):
        return self.gains.mean() * y @ H

class Learned(mimobench.TrainableDetector):
    recipes = {"default": mimobench.TrainingRecipe(optimizer="adam")}
    size: int = 1

    def build(self, scenario):
        return Network(self.size)
"""
PAPER = """
[datasets.small]
rx = 4
tx = [1, 2]
snr = "8:12:4"
channels = 16

[detectors.ours]
detector = "mine.py:Invert"
label = "Proposé"

[tables.main]
dataset = "small"
detector = ["ours", "mine.py:Invert[gain=0.5]"]
x = "users"
snr = 12
"""


@pytest.fixture
def paper(tmp_path, empty_cache):
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "paper.toml").write_text(PAPER, encoding="utf-8")
    return tmp_path / "paper.toml"


def run(paper, **options):
    return mimobench.run_experiment(paper, paper.parent / "out", **{"debug": True} | options)


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_the_numbers_are_those_of_generate_and_evaluate(paper, tmp_path):
    edit(paper, "tables", "figures")
    finished = CliRunner().invoke(cli, ["run", str(paper), "--debug", "-o", str(tmp_path / "out")])
    assert finished.exit_code == 0 and (tmp_path / "out/main.pdf").read_bytes().startswith(b"%PDF")
    expected = []
    sets = [mimobench.generate(output=tmp_path / f"{tx}.h5", rx=4, tx=tx, snr="8,12", channels=16) for tx in (1, 2)]
    for label, gain in (("Proposé", 1), ("mine.py:Invert[gain=0.5]", 0.5)):
        for result in mimobench.evaluate(f"{tmp_path}/mine.py:Invert[gain={gain}]", sets, debug=True):
            expected.append([label, str(result.recipe.tx), str(result.points[1].ser), result.digest])
    assert [
        [row[key] for key in ("label", "tx", "ser", "digest")] for row in table(tmp_path / "out/main.csv")
    ] == expected
    assert len(list((tmp_path / "out/results/main").rglob("*.parquet"))) == 4


def test_a_repeat_does_only_what_has_changed(paper, monkeypatch):
    tasks = []
    scored = []
    job = Scorer.job
    monkeypatch.setattr(
        LocalPool, "_run", lambda pool, task: tasks.append(task) or InProcess().submit(task, {}).result()
    )
    monkeypatch.setattr(Scorer, "job", lambda *given: scored.append(given[2].name) or job(*given))
    # The test's process would go on watching files.
    monkeypatch.setattr("mimobench.running.inside.loader.Subject.is_named", False)

    def repeat():
        tasks.clear()
        scored.clear()
        run(paper, debug=False, jobs=1)
        return list(scored)

    assert len(repeat()) == 4
    edit(paper, "Proposé", "Ours")
    assert repeat() == [] and tasks == [] and "Ours" in (paper.parent / "out/main.tex").read_text()
    edit(paper, "[1, 2]", "[2, 3]")
    assert repeat() == ["small[tx=3]"] * 2
    assert len(list((paper.parent / "out/results").rglob("*.parquet"))) == 4
    before = table(paper.parent / "out/main.csv")
    edit(paper.parent / "mine.py", "self.gain * obs.y", "-self.gain * obs.y")
    assert len(repeat()) == 4 and table(paper.parent / "out/main.csv") != before


def test_training_runs_once_for_each_member_and_again_if_its_settings_change(paper):
    with paper.open("a") as file:
        file.write("[datasets.one]\nrx = 4\ntx = 2\nsnr = 10\nchannels = 16\n")
        file.write('[training.net]\ndetector = "mine.py:Learned[size=1:2]"\ndataset = "one"\nsteps = 2\n')
        file.write('[tables.sizes]\ndataset = "one"\ndetector = "net"\nx = "size"\n')
    *weights, _, numbers = run(paper, only="sizes")
    assert [(row["label"], row["detector"]) for row in table(numbers)] == [
        ("net", "net[size=1]"),
        ("net", "net[size=2]"),
    ]
    assert not (paper.parent / "out/main.tex").exists()
    dates = {path: path.stat().st_mtime_ns for path in weights}
    edit(paper, "channels = 16", "channels = 32")
    assert {path: path.stat().st_mtime_ns for path in run(paper, only="net")} == dates and len(dates) == 2
    edit(paper, "steps = 2", "steps = 1")
    edit(paper, "size=1:2", "size=1")
    assert run(paper, only="net")[0] not in weights and all(path.exists() for path in weights)


def test_a_dataset_may_leave_its_points_to_each_detector(paper):
    edit(paper, '"8:12:4"', '"auto"')
    edit(paper, 'x = "users"\nsnr = 12', "target = 0.05")
    edit(paper, '"small"\ndetector = ["ours", "mine.py:Invert[gain=0.5]"]', '"small[tx=2]"\ndetector = "ours"')
    rates = [float(row["ser"]) for row in table(run(paper)[1])]
    assert rates[0] > 0.2 and rates[-1] < 0.01 and len(rates) >= 7


def test_an_edited_file_is_replaced_only_by_force(paper):
    tex, _ = run(paper)
    tex.write_text("my own")
    with pytest.raises(MimobenchError, match=r"main\.tex was edited"):
        run(paper)
    assert tex.read_text() == "my own"
    run(paper, force=True)
    assert r"\label{tab:main}" in tex.read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_other_encodings_with_windows_line_ends(paper, encoding):
    paper.write_bytes(PAPER.replace("\n", "\r\n").encode(encoding))
    if encoding == "cp1252":
        with pytest.raises(MimobenchError, match=r"line 10.*save it as UTF-8"):
            run(paper)
    else:
        assert table(run(paper)[1])[0]["label"] == "Proposé"


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("[figure.b]", "unknown key 'figure': did you mean 'figures'"),
        ("[[figures]]", r"write \[figures.NAME\]"),
        ("[datasets.b]\nchanels = 3", "datasets.b: unknown key 'chanels': did you mean 'channels'"),
        ("[datasets.b]\nrx = true", "datasets.b.rx: cannot read True; give a whole number"),
        ("[datasets.b]\ntx = []", "datasets.b.tx: the list is empty"),
        ("[datasets.b]\nadc-bits = [3, 9]", "datasets.b: adc_bits 9 is impossible"),
        ('[datasets.b]\nseed = "1:9999"', "datasets.b.seed: .* over the limit of 256"),
        ('[datasets.b]\nseed = "1:20"\ntx = "1:20"', "datasets.b: the sweep over seed, tx has 400"),
        ('[datasets.b]\nfile = "none.h5"', "datasets.b.file: .* does not exist"),
        ('[figures."../b"]', "a name is up to 60"),
        ("[figures.Main]", "would replace those of figures.Main"),
        ("[figures.b]", "figures.b: it lacks the key dataset"),
        ('[figures.b]\ndataset = "smal"', "figures.b.dataset: unknown dataset 'smal': did you mean 'small'"),
        ('FIGURE "our"', "figures.b.detector: unknown detector 'our': did you mean 'ours'"),
        ('FIGURE "ours[gian=2]"', "figures.b.detector: unknown parameter 'gian'"),
        ('FIGURE "ours[gain=1:200]"', "figures.b: it has 258 members"),
        ('FIGURE "mine.py:Learned[weights=none]"', "figures.b.detector: unknown weights 'none'"),
        ('FIGURE "ours"\nx = "gian"', "figures.b.x: unknown axis 'gian': did you mean 'gain'"),
        ('FIGURE "ours"\nsnr = 9', "figures.b.snr: .* has no point at 9 dB"),
        ('FIGURE "ours"\npasses = [1, 2]', "figures.b: passes needs a decoder"),
        ('FIGURE "ours"\nlabel = { our = "x" }', "figures.b.label: unknown detector 'our'"),
        ('FIGURE "ours"\npublished = "ep"', "figures.b.published: .* is no frozen set"),
        ('FIGURE "ours"\nformat = "jpg"', "figures.b.format: unknown format"),
        ('[training.b]\ndetector = "mine.py:Invert"', "training.b.detector: .* has no weights to train"),
        ('[training.b]\ndetector = "mine.py:Learned"\nsteps = 0', "training.b.steps: 0 is impossible"),
        ('[training.b]\ndetector = "mine.py:Learned"\nvary = { qam = [4, 16] }', "training.b.vary: .* cannot vary"),
        ('[training.b]\ndetector = "mine.py:Learned"\nqam = 4', "training.b: the training SNR depends"),
    ],
)
def test_a_mistake_anywhere_names_its_key_and_nothing_is_run(paper, empty_cache, addition, message):
    addition = addition.replace("FIGURE", '[figures.b]\ndataset = "small"\ndetector =')
    paper.write_text(PAPER + addition, encoding="utf-8")
    with pytest.raises(MimobenchError, match=message) as caught:
        run(paper, only="main")
    assert str(caught.value).count(str(paper)) == 1 and "\n" not in str(caught.value)
    assert not (paper.parent / "out").exists() and not (empty_cache / "rebuilt").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["small-paper", "channelnet"])
def test_the_examples_pass_the_check(name, tmp_path):
    assert mimobench.run_experiment(ROOT / f"examples/{name}.toml", tmp_path, check=True, debug=True) == []
