"""V-BLAST."""

import torch
from torch import Tensor

from mimobench.detectors.classical.common import (
    eliminate,
    gram_multiplications,
    loaded,
    needs_enough_antennas,
    normal_equations,
    slice_complex,
)
from mimobench.plugins.card import Card
from mimobench.plugins.contract import Detector, Observation, Scenario


class VBlast(Detector):
    """Ordered zero-forcing cancellation. With P = (H^H H)^-1 and x = P H^H y, Nt times:

        k = the undecided user with the least P_kk;   x += P[:, k] (slice(x_k) - x_k) / P_kk;   drop k from P

    which is to cancel user k and zero-force the rest again. The "V-BLAST" curves of the RE-MIMO and MMNet papers
    are of another algorithm: zero forcing followed by one parallel pass.
    """

    card = Card(
        summary="Zero forcing with ordered successive cancellation",
        paper="Wolniansky et al. 1998",
        needs_noise_var=False,
    )

    def decline(self, scenario: Scenario) -> str | None:
        return needs_enough_antennas(scenario)

    def detect(self, obs: Observation) -> Tensor:
        gram, matched = normal_equations(obs)
        inverse, levels = torch.linalg.inv(loaded(gram, 0)), obs.levels
        x = matched @ inverse.mT
        for user, _, influence in eliminate(inverse):
            estimate = x.take_along_dim(user[:, None, None], 2)
            x.addcmul_(slice_complex(estimate, levels) - estimate, influence[:, None])
        return x

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + 8 * scenario.tx**3 // 3 + 6 * scenario.tx**2
