"""The exact posterior of every bit, by enumeration."""

import torch
from torch import Tensor

from mimobench.contract.card import Card
from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.detectors.classical.common import (
    gram_multiplications,
    in_double,
    real_normal_equations,
    triangle_multiplications,
)
from mimobench.detectors.classical.priors import log_priors
from mimobench.errors import MimobenchError
from mimobench.signal.llrs import llrs_from_logits
from mimobench.signal.priors import extrinsic_llrs

MAX_CANDIDATES = 1 << 20
_ENTRIES_AT_ONCE = 1 << 18


def _over_other_part(cross: Tensor, own: Tensor) -> Tensor:
    """For each candidate (V, 2, candidates) for a, the log of the sum over b, and the other way round."""
    parts = own.split(max(1, _ENTRIES_AT_ONCE // cross.numel()))
    sums = [
        torch.stack([(cross + g[:, None]).logsumexp(2), (cross + f[..., None]).logsumexp(1)], 1)
        for f, g in (part.unbind(1) for part in parts)
    ]
    return torch.cat(sums)


def _marginal(logs: Tensor, user: int, tx: int, side: int) -> Tensor:
    """From (V, 2, candidates) to one user's (V, 2, levels)."""
    return logs.unflatten(2, [side] * tx).movedim(2 + user, 2).reshape(len(logs), 2, side, -1).logsumexp(3)


class MAP(Detector):
    """P(x | y) ~ exp(-|y - Hx|^2 / noise_var), summed over all Q^Nt vectors.

    The real parts a and the imaginary parts b are enumerated apart, so that a vector's metric is
    f(a) + g(b) + a' G_ab b, of which only f and g depend on y. With a prior, each component's sums are weighted
    by the priors of all the others.
    """

    card = Card(summary="Exact bit posteriors by enumeration: the oracle for small systems")
    accepts = ("prior",)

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
        logs = log_priors(obs) if obs.prior is not None else None
        places = torch.cartesian_prod(*[torch.arange(len(levels), device=levels.device)] * tx).reshape(-1, tx)
        logits = []
        for channel, (gram, matched) in enumerate(zip(*real_normal_equations(obs), strict=True)):
            cross = -2 * coldness * halves @ gram[:tx, tx:] @ halves.T
            own = coldness * (
                2 * matched.unflatten(1, (2, tx)) @ halves.T - ((halves @ gram[:tx, :tx]) * halves).sum(1)
            )
            if logs is None:
                by_user = [_over_other_part(cross, own) + own] * tx
            else:
                # Each user's log-prior (V, 2, candidates) in each candidate for a and for b.
                parts = logs[channel].unflatten(1, (2, tx))
                terms = torch.stack([parts[:, :, user, places[:, user]] for user in range(tx)])
                sums = _over_other_part(cross, own + terms.sum(0)) + own
                by_user = [sums + terms[:user].sum(0) + terms[user + 1 :].sum(0) for user in range(tx)]
            marginals = [_marginal(weights, user, tx, len(levels)) for user, weights in enumerate(by_user)]
            logits.append(torch.stack(marginals, 2).flatten(1, 2))
        if obs.prior is None:
            return llrs_from_logits(torch.stack(logits))
        return extrinsic_llrs(torch.stack(logits), obs.prior)

    def multiplications(self, scenario: Scenario) -> float:
        return gram_multiplications(scenario) + scenario.tx * float(scenario.qam) ** scenario.tx

    def channel_multiplications(self, scenario: Scenario) -> float:
        return triangle_multiplications(scenario)
