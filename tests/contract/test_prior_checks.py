"""What `check` asks of a detector that accepts a prior."""

import pytest
import torch

import mimobench
from mimobench import Detector, load_detector
from support import findings

BUILT_IN = ["mmse-pic", "ep", "kbest", "list-ep", "map"]


def answering(change):
    class Changed(Detector):
        accepts = ("prior",)

        def detect_soft(self, obs):
            llrs = load_detector("mmse[kernel=false]").detect_soft(obs).float()
            return llrs if obs.prior is None else change(llrs, obs.prior)

    return Changed


def failures(make):
    found = findings(make, 8, rx=6, tx=3)
    assert {"extrinsic LLRs", "priors of any size"} <= found.keys()
    return {title: failure for title, failure in found.items() if failure}


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_built_in_detectors_pass(name):
    assert not failures(lambda: load_detector(name))


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("name", BUILT_IN)
def test_they_pass_the_command_too(name):
    assert not any(mimobench.check(name).values())


@pytest.mark.parametrize(
    ("change", "title", "words"),
    [
        (lambda llrs, prior: llrs + prior, "extrinsic LLRs", "less obs.prior"),
        (lambda llrs, prior: 0.1 * (llrs + prior.clamp(-20, 20)), "extrinsic LLRs", "less obs.prior"),
        (lambda llrs, prior: (llrs + prior).clamp(-20, 20) - prior, "extrinsic LLRs", "subtract only"),
        (lambda llrs, prior: llrs + prior - prior, "priors of any size", "1e+30; clamp"),
        (lambda llrs, prior: llrs + 0 * prior, "priors of any size", "NaN for priors of +-inf; clamp"),
        (lambda llrs, prior: llrs + prior.zero_(), "priors of any size", "wrote into obs.prior"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(change, title, words):
    assert words in failures(answering(change))[title]


def test_the_remedy_works():
    assert not failures(answering(lambda llrs, prior: llrs + prior.clamp(-30, 30) - prior.clamp(-30, 30)))


def test_a_prior_needs_llrs():
    class Hard(Detector):
        accepts = ("prior",)

        def detect(self, obs):
            return torch.linalg.lstsq(obs.H, obs.y.mT).solution.mT

    assert "write detect_soft" in failures(Hard)["extrinsic LLRs"]
