"""V-BLAST."""

from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.cancellation_kernel import compiled_cancellation
from mimobench.detectors.classical.common import (
    Outputs,
    eliminate,
    gram_multiplications,
    loaded,
    needs_enough_antennas,
    normal_equations,
    slice_complex,
    symmetric_inverse,
    triangle_multiplications,
    with_fallback,
)
from mimobench.signal.qam import Qam
from mimobench.signal.real import complex_vector, real_vector


class VBlast(Detector):
    """Ordered zero-forcing cancellation. With P = (H^H H)^-1 and x = P H^H y, Nt times:

        k = the undecided user with the least P_kk;   x += P[:, k] (slice(x_k) - x_k) / P_kk;   drop k from P

    which is to cancel user k and zero-force the rest again.
    """

    card = Card(
        summary="Zero forcing with ordered successive cancellation",
        paper="Wolniansky et al. 1998",
        needs_noise_var=False,
        differences='The "V-BLAST" of the RE-MIMO and MMNet papers is zero forcing and one parallel pass.',
    )

    kernel: bool = True

    def decline(self, scenario: Scenario) -> str | None:
        return needs_enough_antennas(scenario)

    def detect(self, obs: Observation) -> Tensor:
        qam = Qam(len(obs.constellation))
        (estimates,) = with_fallback(
            obs, self.kernel, lambda H, y: compiled_cancellation(H, y, 0.0, True, qam)[:2], self._plain
        )
        return slice_complex(complex_vector(estimates), obs.levels)

    def _plain(self, obs: Observation) -> Outputs:
        gram, matched = normal_equations(obs)
        inverse = symmetric_inverse(loaded(gram, 0))
        levels = obs.levels
        x = matched @ inverse.mT
        for user, _, influence in eliminate(inverse):
            estimate = x.take_along_dim(user[:, None, None], 2)
            x.addcmul_(slice_complex(estimate, levels) - estimate, influence[:, None])
        return (real_vector(x),)

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + 8 * scenario.tx**3 // 3 + 6 * scenario.tx**2

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario) + 8 * scenario.tx**3 // 3
