"""The checks of receivers and estimators catch each fault, and pass honest ones."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
import torch

import mimobench
from mimobench import Card, Estimator, Receiver
from mimobench.contract.slot_conformance import run_slot_checks
from mimobench.plugins.loading import load_method
from mimobench.running.subjects import estimator_subject
from support import slot_recipe

RECIPE = slot_recipe(prbs=1, snr_db=(3, 20))


@pytest.fixture(scope="module")
def templates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("templates")
    found = {}
    for role in ("receiver", "estimator"):
        (source,) = mimobench.new_plugin(f"my-{role}", folder / role, **{role: True}).glob("*/__init__.py")
        found[role] = runpy.run_path(str(source))[f"My{role.title()}"]
    return found


def failures(load, recipe=RECIPE):
    return {title: failure for title, failure in run_slot_checks(load, recipe).items() if failure}


@pytest.mark.parametrize("role", ["receiver", "estimator"])
@pytest.mark.parametrize("users", [1, 7, 12])
def test_the_templates_pass(templates, role, users):
    assert failures(templates[role], replace(RECIPE, rx=16, tx=users)) == {}


@pytest.mark.parametrize("name", ["ls", "lmmse", "irc"])
def test_the_built_in_estimators_pass(name):
    recipe = slot_recipe(channel="umi", speed="0:9", prbs=1, snr_db=(3, 20), interferers=1, inr=3)
    assert failures(lambda: load_method(estimator_subject(name).spec), recipe) == {}


def remembers(slot, honest, state=[]):  # noqa: B006
    state.append(1)
    return honest(slot) * len(state)


def writes(slot, honest):
    answer = honest(slot)
    slot.pilots.zero_()
    return answer


RECEIVERS = {
    "shape": (lambda slot, honest: honest(slot).transpose(1, 2), "shapes and finite values", "data elements"),
    "nan": (lambda slot, honest: honest(slot) * torch.nan, "shapes and finite values", "NaN"),
    "writes": (writes, "inputs left alone", "slot.pilots"),
    "remembers": (remembers, "the same answer twice", "slot.seed"),
    "batch power": (lambda slot, honest: honest(slot) / slot.y.abs().mean(), "no use of other slots", "own slot"),
    "batch size": (lambda slot, honest: honest(slot) / len(slot.y), "the same answer in any batch", "on its own"),
    "seed": (lambda slot, honest: honest(slot) * slot.seed, "uses only what its card declares", "randomised"),
    "sign": (lambda slot, honest: -honest(slot), "the sign of its LLRs", "flipped sign"),
    "3gpp": (lambda slot, honest: mimobench.llrs_to_3gpp(honest(slot)), "the order of their bits", "llrs_from_3gpp"),
}


@pytest.mark.parametrize("fault", RECEIVERS)
def test_a_faulty_receiver_is_told_what_to_mend(templates, fault):
    receive, title, words = RECEIVERS[fault]

    class Faulty(Receiver):
        def receive(self, slot):
            return receive(slot, templates["receiver"]().receive)

    assert words in failures(Faulty)[title]


ESTIMATORS = {
    "no variance": (lambda H: H, "shapes and finite values", "the pair"),
    "shape": (lambda H: (H.mT, 0), "shapes and finite values", "antennas, users"),
    "real": (lambda H: (H.real, 0), "shapes and finite values", "complex"),
    "nan": (lambda H: (H, np.nan), "shapes and finite values", "NaN"),
    "negative": (lambda H: (H, -1), "shapes and finite values", "negative"),
    "text": (lambda H: (H, "small"), "shapes and finite values", "str as the error variance"),
    "variance": (lambda H: (H, H.abs().sum(3)), "shapes and finite values", "broadcasts"),
    "covariance": (lambda H: (H, 0, torch.eye(4)), "shapes and finite values", "rank"),
    "pooled variance": (lambda H: (H, H.abs().mean()), "no use of other slots", "own slot"),
    "pooled interference": (lambda H: (H, 0, H.mean(0, keepdim=True)), "no use of other slots", "own slot"),
    "conjugate": (lambda H: (H.conj(), 0), "an estimate of the channel", "no conjugate"),
}


@pytest.mark.parametrize("fault", ESTIMATORS)
def test_a_faulty_estimator_is_told_what_to_mend(templates, fault):
    spoil, title, words = ESTIMATORS[fault]

    class Faulty(Estimator):
        def estimate(self, slot):
            return spoil(templates["estimator"]().estimate(slot)[0])

    assert words in failures(Faulty)[title]


def test_a_card_that_denies_the_noise_variance_is_held_to_that(templates):
    class Denies(templates["receiver"]):
        card = Card(needs_noise_var=False)

    assert list(failures(Denies)) == ["uses only what its card declares"]
