"""Call a detector, and refuse an answer that breaks the contract."""

import numpy as np
import torch

from mimobench.plugins.contract import Detector, Observation, Search


class BrokenContract(Exception):
    """The message completes "detector NAME ...", and says how to mend it."""


def ask(detector: Detector, obs: Observation) -> tuple[np.ndarray, Search | None]:
    """Finite complex estimates of the right shape, and the search that found them if there was one."""
    expected = (*obs.y.shape[:2], obs.H.shape[2])
    with torch.no_grad():
        answer = detector.detect(obs)
    search = answer if isinstance(answer, Search) else None
    estimates = search.estimates if search else answer
    if isinstance(estimates, torch.Tensor):
        estimates = estimates.detach().cpu().resolve_conj().resolve_neg().numpy()
    if not isinstance(estimates, np.ndarray):
        raise BrokenContract(
            f"returned {type(estimates).__name__}; return a tensor or a NumPy array of shape {expected}"
        )
    if estimates.shape != expected:
        raise BrokenContract(f"returned the shape {estimates.shape}; return (channels, vectors, users) = {expected}")
    if estimates.dtype.kind != "c":
        raise BrokenContract(
            f"returned {estimates.dtype} values; return complex estimates, such as constellation[indices]"
        )
    if bad := int((~np.isfinite(estimates)).sum()):
        raise BrokenContract(
            f"returned NaN or infinity for {bad} of {estimates.size} symbols; guard its divisions and inverses"
        )
    return estimates, search
