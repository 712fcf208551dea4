import json
import math

import pytest
import torch

import mimobench
from mimobench.contract.conformance import BrokenContract, require_possible_cost
from mimobench.contract.multiplications import AtLeast, count_multiplications
from mimobench.inspection.listing import BUILT_IN_FACTS
from mimobench.leaderboard.cost import Cost
from mimobench.text import multiplications
from support import RECEIVERS, REFERENCES

M, N = 12, 6
TALL = torch.randn(M, N, generator=torch.Generator().manual_seed(0))
SQUARE, SIDE = TALL.T @ TALL, torch.ones(M, 1)


@pytest.mark.parametrize(
    ("run", "count"),
    [
        (lambda: TALL.T @ TALL, M * N * N),
        (lambda: TALL.cfloat().mH @ SIDE.cfloat(), 4 * M * N),
        (lambda: torch.linalg.cholesky(SQUARE), N**3 / 6),
        (lambda: torch.linalg.inv(SQUARE), N**3),
        (lambda: torch.linalg.solve(SQUARE, SIDE[:N]), N**3 / 3 + N**2),
        (lambda: torch.linalg.lstsq(TALL, SIDE), M * N**2 - N**3 / 3 + 2 * M * N),
        (lambda: torch.linalg.eigh(SQUARE), 4.5 * N**3),
        (lambda: TALL.tanh() * TALL, 0),
    ],
)
def test_solves_inverses_and_decompositions_count(run, count):
    counted = count_multiplications(run)
    assert counted == pytest.approx(count) and not isinstance(counted, AtLeast)


def test_an_operation_of_unknown_cost_leaves_the_count_incomplete():
    counted = count_multiplications(lambda: torch.linalg.matrix_exp(TALL.T @ TALL))
    assert isinstance(counted, AtLeast) and multiplications(counted, "incomplete") == "over 432 (incomplete)"


SCENARIO = mimobench.Scenario(rx=64, tx=32, qam=16)
EP = mimobench.load_detector("ep")


class AroundEP(mimobench.TrainableDetector):
    class Network(torch.nn.Linear):
        def forward(self, H, y, noise_var):
            return super().forward(y[..., :64, None])[..., 0]

    def build(self, scenario):
        return self.Network(1, 1)

    def detect(self, obs):
        return EP.detect(obs) + super().detect(obs)


def test_a_network_around_a_compiled_detector_is_incomplete_until_it_names_that_part():
    class Naming(AroundEP):
        parts = ("ep",)

    assert isinstance(AroundEP().multiplications(SCENARIO), AtLeast)
    counted = Naming().multiplications(SCENARIO)
    assert counted == 1_078_610 + 64 and not isinstance(counted, AtLeast)


def test_work_in_numpy_leaves_the_count_incomplete():
    assert isinstance(count_multiplications(lambda: TALL.numpy().T @ TALL.numpy()), AtLeast)


def at_vectors(name, vectors):
    detector = mimobench.load_detector(name)
    alone, shared = detector.multiplications(SCENARIO), detector.channel_multiplications(SCENARIO)
    return Cost(alone, "stated", shared, vectors).on_the_set


def test_k_best_costs_more_beside_mmse_where_vectors_share_a_channel():
    assert at_vectors("kbest", 1) / at_vectors("mmse", 1) == pytest.approx(2.5, abs=0.1)
    assert at_vectors("kbest", 64) / at_vectors("mmse", 64) == pytest.approx(11, abs=0.5)
    # What is left of mmse is the matched filter and one complex matrix.
    assert at_vectors("mmse", 10**12) == pytest.approx(4 * 64 * 32 + 4 * 32**2)


@pytest.mark.parametrize("name", sorted(json.loads(BUILT_IN_FACTS.read_bytes()).keys() - {*REFERENCES, *RECEIVERS}))
def test_every_built_in_detector_but_gurobi_says_what_its_vectors_share(name):
    detector = mimobench.load_detector(name)
    scenario = mimobench.Scenario(rx=4, tx=2, qam=16)
    shared = detector.channel_multiplications(scenario)
    assert shared is None if name == "ml-gurobi" else 0 <= shared < (detector.multiplications(scenario) or math.inf)


class OnTheGram(mimobench.TrainableDetector):
    class Network(torch.nn.Linear):
        def forward(self, H, y, noise_var):
            return (y @ H) @ (H.mT @ H)

    def build(self, scenario):
        return self.Network(1, 1)


def test_a_networks_work_on_the_channel_is_counted_apart_and_so_is_that_of_its_parts():
    class Naming(AroundEP):
        parts = ("ep",)

    assert OnTheGram().multiplications(SCENARIO) == 128 * 64 * 64 + 128 * 64 + 64 * 64
    assert OnTheGram().channel_multiplications(SCENARIO) == 128 * 64 * 64
    assert Naming().channel_multiplications(SCENARIO) == EP.channel_multiplications(SCENARIO)


@pytest.mark.parametrize("shared", [-1, 101, float("nan"), "half", True])
def test_a_shared_part_that_is_no_part_of_the_whole_fails_the_check(shared):
    class Stating(mimobench.Detector):
        def multiplications(self, scenario):
            return 100

        def channel_multiplications(self, scenario):
            return shared

    with pytest.raises(BrokenContract, match="from 0 to its multiplications"):
        require_possible_cost(Stating(), SCENARIO)
