import codecs
import unicodedata
from dataclasses import replace

import pytest
import torch
from mimobench_langevin import Langevin
from mimobench_numpy_pic import ParallelCancellation

from mimobench import Card, Detector, MimobenchError, load_detector
from mimobench.contract.method import accepted_by
from mimobench.plugins.loading import parts_of
from mimobench.plugins.registry import registered
from mimobench.signal.qam import Qam
from support import RECEIVERS, REFERENCES, decide, draw, findings


def failures(make, snr_db=10, **fields):
    return {title: failure for title, failure in findings(make, snr_db, **fields).items() if failure}


@pytest.mark.parametrize("name", [name for name in registered() if name not in (*RECEIVERS, *REFERENCES, "ml-gurobi")])
def test_installed_detectors_keep_the_contract(name):
    fields = {"map": {"rx": 4, "tx": 3}, "gepnet": {"rx": 8, "tx": 8, "snr_db": 17}}.get(name, {})
    fields |= {"rx": 16, "tx": 8} if name in ("amp-gnn", "ep-robust", "mmnet") else {}
    spec = "mmnet[steps=2]" if name == "mmnet" else name
    assert failures(lambda: load_detector(spec), **{"snr_db": 12} | fields) == {}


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


def soft(change):
    def detect_soft(obs):
        return change(load_detector("mmse").detect_soft(obs))

    return {"detect_soft": staticmethod(detect_soft)}


@pytest.mark.parametrize(
    ("methods", "title", "remedy"),
    [
        (soft(lambda llrs: llrs.flatten(2)), "shapes and finite values", "users, bits"),
        (soft(lambda llrs: llrs * torch.nan), "shapes and finite values", "NaN"),
        (soft(lambda llrs: -llrs), "the sign of its LLRs", "negate"),
        (soft(lambda llrs: llrs[..., [0, 2, 1, 3]]), "the order of their bits", "38.211"),
        (soft(lambda llrs: llrs.flip(-1)), "the order of their bits", "upper bits"),
        (soft(lambda llrs: llrs - 3 * llrs.mean(1, keepdim=True)), "no use of other vectors", "across vectors"),
        (
            soft(lambda llrs: llrs) | {"detect": staticmethod(lambda obs: -matched(obs))},
            "LLRs that agree with detect",
            "%",
        ),
    ],
)
def test_each_fault_in_llrs_is_caught(methods, title, remedy):
    assert remedy in failures(type("Broken", (Detector,), methods))[title]


def test_llrs_alone_are_enough_even_if_infinite():
    make, (obs, _) = type("Sure", (Detector,), soft(lambda llrs: llrs.sign() * torch.inf)), draw(16)
    assert failures(make) == {}
    assert torch.equal(make().detect(obs), obs.constellation[decide("mmse", obs).astype(int)])


def test_state_is_caught():
    assert list(failures(Stateful)) == ["no state between calls", "no memory of another SNR"]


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


@pytest.mark.parametrize(
    "points",
    [
        torch.polar(torch.ones(16), torch.arange(16) * torch.pi / 8),
        3 * torch.tensor(Qam(4).points),
        torch.tensor(Qam(16).points).flip(0),
        torch.ones(8),
    ],
    ids=["16-PSK", "another scale", "other labels", "8 points"],
)
def test_an_observation_with_another_constellation_is_refused(points):
    with pytest.raises(MimobenchError, match="square QAM"):
        replace(draw(rx=4, tx=2)[0], constellation=points)


def test_select_takes_channels_and_vectors_and_copies_on_request():
    obs, _ = draw(rx=4, tx=2)
    part = obs.select([3, 1], slice(2))
    assert part.y.equal(obs.y[[3, 1], :2]) and part.H.equal(obs.H[[3, 1]]) and part.noise_var == obs.noise_var
    obs.select(copy=True).y.zero_()
    assert obs.y.abs().min() > 0


def test_a_plugins_own_parameters_may_be_called_accepts_or_parts():
    class Older(Detector):
        accepts: float = 0.5
        parts: int = 3

    assert accepted_by(Older()) == parts_of(Older()) == []
