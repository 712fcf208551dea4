"""Call a detector, and refuse an answer that breaks the contract."""

from typing import Any

import numpy as np
import torch

from mimobench.contract.detector import Detector, Search, gives_decisions
from mimobench.contract.faults import BrokenContract
from mimobench.contract.observation import Observation
from mimobench.signal.qam import Qam


def ask(detector: Detector, obs: Observation) -> tuple[np.ndarray, Search | None]:
    """Finite complex estimates of the right shape, and the search that found them if there was one."""
    if not gives_decisions(detector):
        qam = Qam(len(obs.constellation))
        return qam.points[qam.symbols_of(ask_soft(detector, obs) > 0)], None
    expected = (*obs.y.shape[:2], obs.H.shape[2])
    with torch.no_grad():
        answer = detector.detect(obs)
    search = answer if isinstance(answer, Search) else None
    estimates = _as_array(search.estimates if search else answer, expected, "(channels, vectors, users)")
    if estimates.dtype.kind != "c":
        raise BrokenContract(
            f"returned {estimates.dtype} values; return complex estimates, such as constellation[indices]"
        )
    if bad := int((~np.isfinite(estimates)).sum()):
        raise BrokenContract(
            f"returned NaN or infinity for {bad} of {estimates.size} symbols; guard its divisions and inverses"
        )
    return estimates, search


def ask_soft(detector: Detector, obs: Observation) -> np.ndarray:
    """Real LLRs of the right shape with no NaN. They may be infinite."""
    expected = (*obs.y.shape[:2], obs.H.shape[2], Qam(len(obs.constellation)).bits)
    with torch.no_grad():
        return checked_llrs(detector.detect_soft(obs), expected, "LLRs (channels, vectors, users, bits)")


def checked_llrs(answer: Any, expected: tuple[int, ...], axes: str) -> np.ndarray:
    llrs = _as_array(answer, expected, axes)
    if llrs.dtype.kind not in "fi":
        raise BrokenContract(f"returned {llrs.dtype} LLRs; return real numbers, log P(1) / P(0)")
    if bad := int(np.isnan(llrs).sum()):
        raise BrokenContract(f"returned NaN for {bad} of {llrs.size} LLRs; guard its divisions, and use logsumexp")
    return llrs


def _as_array(answer: Any, expected: tuple[int, ...], axes: str) -> np.ndarray:
    if isinstance(answer, torch.Tensor):
        answer = (answer.float() if answer.dtype == torch.bfloat16 else answer).numpy(force=True)
    if not isinstance(answer, np.ndarray):
        raise BrokenContract(f"returned {type(answer).__name__}; return a tensor or a NumPy array of shape {expected}")
    if answer.shape != expected:
        raise BrokenContract(f"returned the shape {answer.shape}; return {axes} = {expected}")
    return answer
