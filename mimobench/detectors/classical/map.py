"""The exact posterior of every bit, by enumeration."""

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import gram_multiplications, in_double, real_normal_equations
from mimobench.errors import MimobenchError
from mimobench.signal.llrs import llrs_from_logits

MAX_CANDIDATES = 1 << 20
_ENTRIES_AT_ONCE = 1 << 18


class MAP(Detector):
    """P(x | y) ~ exp(-|y - Hx|^2 / noise_var), summed over all Q^Nt vectors.

    The real parts a and the imaginary parts b are enumerated apart, so that a vector's metric is
    f(a) + g(b) + a' G_ab b, of which only f and g depend on y.
    """

    card = Card(summary="Exact bit posteriors by enumeration: the oracle for small systems")

    def decline(self, scenario: Scenario) -> str | None:
        if scenario.qam**scenario.tx > MAX_CANDIDATES:
            return f"it enumerates at most {MAX_CANDIDATES:,} vectors, and the data have {scenario.qam}^{scenario.tx}"
        return None

    def detect_soft(self, obs: Observation) -> Tensor:
        if reason := self.decline(Scenario(rx=obs.H.shape[1], tx=obs.H.shape[2], qam=len(obs.constellation))):
            raise MimobenchError(f"map cannot run: {reason}; use a smaller system")
        tx = obs.H.shape[2]
        levels = in_double(obs).levels
        coldness = 1 / max(obs.noise_var, 1e-12)
        halves = torch.cartesian_prod(*[levels] * tx).reshape(-1, tx)
        logits = []
        for gram, matched in zip(*real_normal_equations(obs), strict=True):
            cross = -2 * coldness * halves @ gram[:tx, tx:] @ halves.T
            own = coldness * (
                2 * matched.unflatten(1, (2, tx)) @ halves.T - ((halves @ gram[:tx, :tx]) * halves).sum(1)
            )
            parts = own.split(max(1, _ENTRIES_AT_ONCE // cross.numel()))
            sums = [
                torch.stack([(cross + g[:, None]).logsumexp(2) + f, (cross + f[..., None]).logsumexp(1) + g], 1)
                for f, g in (part.unbind(1) for part in parts)
            ]
            by_user = torch.cat(sums).unflatten(2, [len(levels)] * tx)
            marginals = [
                by_user.movedim(2 + user, 2).reshape(len(matched), 2, len(levels), -1).logsumexp(3)
                for user in range(tx)
            ]
            logits.append(torch.stack(marginals, 2).flatten(1, 2))
        return llrs_from_logits(torch.stack(logits))

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + scenario.tx * float(scenario.qam) ** scenario.tx
