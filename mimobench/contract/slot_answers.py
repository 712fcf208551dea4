"""Call a receiver or an estimator, and refuse an answer that breaks the contract."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mimobench.contract.answers import checked_llrs
from mimobench.contract.faults import BrokenContract
from mimobench.contract.method import accepted_by
from mimobench.contract.receiver import ChannelEstimate, Estimator, Receiver
from mimobench.contract.slot import Slot, channel_shape, converter_gain, llr_shape
from mimobench.signal.real import squared_norm

_AXES = "slots, symbols, subcarriers, antennas"
_NOT_IN_ONE_PASS = "slot.decode was called by a receiver whose card says one_pass; take that out"
_NOT_ASKED_FOR = (
    "slot.decode was called by an estimator whose card does not ask for it; set needs_decoder = true there, "
    "and its rows no longer count as one pass"
)


def ask_receiver(receiver: Receiver, slot: Slot) -> np.ndarray:
    """Real LLRs of the right shape with no NaN. They may be infinite."""
    expected = llr_shape(slot)
    if receiver.card.one_pass:
        slot = replace(slot, _decoder_refusal=_NOT_IN_ONE_PASS)
    with torch.no_grad():
        return checked_llrs(receiver.receive(slot), expected, "LLRs (slots, data elements, users, bits)")


def ask_estimator(estimator: Estimator, slot: Slot) -> ChannelEstimate:
    """Finite tensors of five axes, in single precision, on the slot's device.

    Converters shrink what they pass by Bussgang's gain. That is undone for an estimator that does not accept `adc`.
    """
    if not estimator.card.needs_decoder:
        slot = replace(slot, _decoder_refusal=_NOT_ASKED_FOR)
    expected = channel_shape(slot)
    device = slot.y.device
    with torch.no_grad():
        answer = estimator.estimate(slot)
    if not isinstance(answer, tuple | list) or len(answer) not in (2, 3):
        raise BrokenContract(f"returned {type(answer).__name__}; return the pair (H, error variance)")
    H = _checked_channel(answer[0], expected).to(device)
    error_var = _checked_variance(answer[1], expected).to(device)
    factor = None if len(answer) == 2 or answer[2] is None else _checked_interference(answer[2], expected).to(device)
    if slot.adc is None or "adc" in accepted_by(estimator):
        return ChannelEstimate(H, error_var, factor)
    gain = converter_gain(slot)
    return ChannelEstimate(H / gain, error_var / gain**2, None if factor is None else factor / gain)


def _checked_channel(answer: Any, expected: tuple[int, ...]) -> Tensor:
    H = _finite_tensor(answer, "H")
    if H.shape != expected:
        raise BrokenContract(f"returned H of shape {tuple(H.shape)}; return ({_AXES}, users) = {expected}")
    if not H.is_complex():
        raise BrokenContract("returned a real H; return complex values")
    return H


def _checked_variance(answer: Any, expected: tuple[int, ...]) -> Tensor:
    variance = _finite_tensor(answer, "the error variance")
    shape = (1,) * (len(expected) - variance.ndim) + tuple(variance.shape)
    if not _broadcasts(shape, expected):
        raise BrokenContract(
            f"returned an error variance of shape {tuple(variance.shape)}; return one number, or an array that "
            f"broadcasts against ({_AXES}, users) = {expected}"
        )
    if variance.is_complex() or variance.min() < 0:
        raise BrokenContract("returned a complex or negative error variance; return real numbers from 0")
    return variance.reshape(shape)


def _checked_interference(answer: Any, expected: tuple[int, ...]) -> Tensor:
    factor = _finite_tensor(answer, "the interference")
    antennas = expected[3]
    if not (_broadcasts(factor.shape[:-1], expected[:-1]) and factor.shape[3] == antennas):
        raise BrokenContract(
            f"returned interference of shape {tuple(factor.shape)}; return G ({_AXES}, rank) = "
            f"({expected[0]}, {expected[1]} or 1, {expected[2]} or 1, {antennas}, any)"
        )
    return factor.to(torch.complex64)


def _broadcasts(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    return len(shape) == len(whole) and all(size in (1, full) for size, full in zip(shape, whole, strict=True))


def _finite_tensor(answer: Any, name: str) -> Tensor:
    if not isinstance(answer, Tensor):
        array = np.asarray(answer)
        if array.dtype.kind not in "iufc":
            raise BrokenContract(f"returned {type(answer).__name__} as {name}; return a tensor or a NumPy array")
        answer = torch.from_numpy(
            np.require(array, np.complex64 if array.dtype.kind == "c" else np.float32, ["C", "W"])
        )
    tensor = answer.detach().to(torch.complex64 if answer.is_complex() else torch.float32).resolve_conj()
    # A norm is finite only if all its terms are, and costs far less than a test of each.
    if not squared_norm(tensor).isfinite():
        raise BrokenContract(f"returned NaN, infinity or huge values in {name}; guard its divisions and inverses")
    return tensor
