import pytest
import torch

import mimobench
from mimobench.contract.multiplications import AtLeast, count_multiplications
from mimobench.text import multiplications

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
    counted = count_multiplications(lambda: torch.fft.fft(TALL.T @ TALL))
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
