import codecs
import unicodedata

import pytest
import torch
from mimobench_langevin import Langevin
from mimobench_numpy_pic import ParallelCancellation

from mimobench import Card, Detector, MimobenchError, load_detector
from mimobench.plugins.checks import CHANNELS, VECTORS, run_checks
from mimobench.plugins.registry import registered
from support import draw, scenario_for


def failures(make, snr_db=10, **fields):
    obs, other = (draw(snr_db, CHANNELS, VECTORS, seed=seed, **fields)[0] for seed in (1, 2))

    def prepared():
        detector = make()
        detector.prepare(scenario_for(obs, channel=fields.get("channel", "rayleigh")))
        return detector

    return {title: failure for title, failure in run_checks(prepared, obs, other).items() if failure}


@pytest.mark.parametrize("name", [name for name in registered() if name not in ("bound", "ml-gurobi")])
def test_installed_detectors_keep_the_contract(name):
    fields = {"channel": "correlated", "snr_db": 15} if name == "channelnet-conv" else {"snr_db": 12}
    assert failures(lambda: load_detector("mmnet[steps=2]" if name == "mmnet" else name), **fields) == {}


@pytest.mark.parametrize("make", [ParallelCancellation, lambda: Langevin(trajectories=2, steps=3)])
def test_example_plugins_keep_the_contract(make):
    assert failures(make) == {}


def matched(obs):
    return obs.y @ obs.H.conj()


class Stateful(Detector):
    def detect(self, obs):
        self.calls = getattr(self, "calls", 0) + 1
        return matched(obs) * self.calls


def scribble(obs):
    obs.y.mul_(2)
    return matched(obs)


@pytest.mark.parametrize(
    ("detect", "title", "remedy"),
    [
        (lambda obs: matched(obs).squeeze(), "shapes and finite values", "(channels, vectors, users)"),
        (lambda obs: matched(obs) / 0, "shapes and finite values", "NaN or infinity"),
        (lambda obs: matched(obs).real, "shapes and finite values", "complex estimates"),
        (lambda obs: None, "shapes and finite values", "NoneType"),
        (scribble, "inputs left alone", "obs.y.clone()"),
        (lambda obs: torch.randn_like(matched(obs)), "the same answer twice", "obs.seed"),
        (lambda obs: matched(obs) / obs.y.abs().mean(), "no use of other vectors", "across vectors"),
        (lambda obs: matched(obs) * len(obs.H), "the same answer in any batch", "each channel on its own"),
        (lambda obs: matched(obs) / (1 + obs.noise_var), "uses only what its card declares", "needs_noise_var = true"),
    ],
)
def test_each_breach_is_caught_with_its_remedy(detect, title, remedy):
    broken = type("Broken", (Detector,), {"detect": staticmethod(detect), "card": Card(needs_noise_var=False)})
    assert remedy in failures(broken)[title]


def test_state_is_caught():
    assert list(failures(Stateful)) == ["no state between calls"]


CARD = 'summary = "Détecteur"\nauthors = ["Zoë Müller", "Łukasz"]\nneeds_noise_var = false\n[parameters]\nk = "width"\n'


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CARD.encode(),
        CARD.encode("utf-16"),
        codecs.BOM_UTF16_BE + CARD.encode("utf-16-be"),
        CARD.replace("\n", "\r\n").encode(),
        CARD.replace("\n", "\r").encode(),
        unicodedata.normalize("NFD", CARD).encode(),
    ],
)
def test_a_card_as_people_save_it_reads_the_same(tmp_path, content):
    (tmp_path / "card.toml").write_bytes(content)
    clean = Card(
        summary="Détecteur", authors=("Zoë Müller", "Łukasz"), needs_noise_var=False, parameters={"k": "width"}
    )
    assert Card.read(tmp_path / "card.toml") == clean


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CARD.encode("cp1250"), "line 1.*legacy code page"),
        (CARD.encode("utf-16-le"), "no byte-order mark"),
        ("summary = \u201cx\u201d".encode(), "straight quotes"),
        (b'autors = ["x"]', "did you mean 'authors'"),
        (b'randomised = "no"', "true or false"),
    ],
)
def test_a_card_that_cannot_be_read_names_the_cause(tmp_path, content, message):
    (tmp_path / "card.toml").write_bytes(content)
    with pytest.raises(MimobenchError, match=message):
        Card.read(tmp_path / "card.toml")
