"""What the classical detectors make of `obs.prior`."""

import torch
from torch import Tensor

from mimobench.contract.devices import widened
from mimobench.contract.observation import Observation
from mimobench.detectors.classical.ep_kernel import LEAST_NOISE, LEAST_VARIANCE_RATIO
from mimobench.detectors.classical.sites import Sites
from mimobench.errors import MimobenchError
from mimobench.signal.llrs import llrs_from_probabilities
from mimobench.signal.priors import extrinsic_llrs, level_log_priors
from mimobench.signal.real import moments

_UNIFORM_VARIANCE = 0.5
_LEAST_PROBABILITY = 1e-30
# A search in single precision can weigh a level against others that are e^20 times as likely, and little more.
_MOST_BRANCH_COST = 20.0
# A search takes each load out of its costs again, which loses digits. One of ten times a component's power already
# puts that component first, and once it is decided its load has no effect.
_MOST_LOAD_OVER_POWER = 10.0
_MOST_LOAD = 50.0


def log_priors(obs: Observation) -> Tensor:
    """(C, V, K, levels), in double precision."""
    assert obs.prior is not None
    return level_log_priors(widened(obs.prior))


def sites_at_prior(obs: Observation, for_search: bool) -> Sites:
    """With the prior's means and variances, times the noise variance of a real component."""
    noise = max(obs.noise_var / 2, LEAST_NOISE)
    probabilities = log_priors(obs).movedim(-1, 0).exp()
    mean, variance = moments(probabilities, obs.levels.to(probabilities))
    least = _least_variance_in_search(obs, noise) if for_search else _least_variance(obs, noise)
    variance = variance.maximum(least.clamp_max(_UNIFORM_VARIANCE).repeat(1, 2)[:, None])
    return Sites(noise / variance, noise * mean / variance)


def _powers(obs: Observation) -> Tensor:
    return widened(torch.view_as_real(obs.H.resolve_conj()).square().sum((1, 3))).clamp_min(1e-30)


def _least_variance(obs: Observation, noise: float) -> Tensor:
    """A site cannot be taken out of a cavity that is far wider. The matched filter's variance bounds the cavity's."""
    powers = _powers(obs)
    leaks = widened(obs.H.mH @ obs.H).abs().square().sum(2) / powers.square() - 1
    return LEAST_VARIANCE_RATIO * (noise / powers + _UNIFORM_VARIANCE * leaks.clamp_min(0))


def _least_variance_in_search(obs: Observation, noise: float) -> Tensor:
    most_load = (_MOST_LOAD_OVER_POWER * _powers(obs)).clamp_max(_MOST_LOAD)
    return _least_variance(obs, noise).maximum(noise / most_load)


def branch_costs(obs: Observation) -> Tensor:
    """-log P (C, V, K, levels) of each level, less that of the likeliest, as far as a search can follow it."""
    logs = log_priors(obs)
    return (logs.amax(3, keepdim=True) - logs).clamp_max(_MOST_BRANCH_COST)


def llrs_of_likelihoods(likelihoods: Tensor, obs: Observation) -> Tensor:
    """From level probabilities (C, V, K, levels) that leave out their own component's prior."""
    if obs.prior is None:
        return llrs_from_probabilities(likelihoods)
    return extrinsic_llrs(likelihoods.clamp_min(_LEAST_PROBABILITY).log(), obs.prior)


def llrs_of_paths(probabilities: Tensor, obs: Observation) -> Tensor:
    """From a search's sums. Each path through a level has paid its branch cost exactly once, and gets it back."""
    if obs.prior is None:
        return llrs_from_probabilities(probabilities)
    return llrs_of_likelihoods(probabilities * branch_costs(obs).to(probabilities).exp(), obs)


def require_no_prior(obs: Observation) -> None:
    if obs.prior is not None:
        raise MimobenchError("revision=1 accepts no prior; leave out the revision, or the prior")
