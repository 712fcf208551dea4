"""The model-based chain, with learned corrections between its steps."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from mimobench.contract.detector import Detector
from mimobench.contract.devices import factorisable
from mimobench.contract.receiver import ChannelEstimate, Estimator
from mimobench.contract.slot import Slot
from mimobench.contract.slot_answers import ask_estimator
from mimobench.receivers.learned.channel_correction import SUBCARRIERS, Basis, ChannelCorrection, Evidence
from mimobench.receivers.learned.llr_correction import LlrCorrection
from mimobench.receivers.pipeline import Detection
from mimobench.signal.priors import level_log_priors

_MOST_LLR = 30.0
# In dB above the highest training SNR. The corrections take all that passes the noise for signal, and break down where
# that is far more than they have seen. So they are told of no higher SNR than the first, and left out past the second,
# where the estimate is as good without them.
_MOST_TOLD = 8.0
_MOST_CORRECTED = 20.0


class Outputs(NamedTuple):
    llrs: Tensor
    estimates: list[ChannelEstimate]  # after each round, behind `whitening`
    whitening: Tensor | None  # (slots, 1, subcarriers or 1, antennas, antennas), against interference


class ReceiverNetwork(nn.Module):
    """No gradient passes through the estimator and the detectors, so they run as their compiled kernels."""

    def __init__(self, estimator: Estimator, detector: Detector, linear: Detector, rounds: int, width: int) -> None:
        super().__init__()
        self._estimator = estimator
        self._detector = detector
        self._linear = linear
        self.trained_up_to_db = math.inf  # set once it has its weights
        self.basis = Basis()
        self.corrections = nn.ModuleList(ChannelCorrection(width) for _ in range(rounds))
        self.mixture = LlrCorrection()

    def forward(self, slot: Slot) -> Tensor:
        return self.outputs(slot).llrs

    def outputs(self, slot: Slot) -> Outputs:
        H, error_var, interference = ask_estimator(self._estimator, slot)
        whitening = None
        if interference is not None:
            whitening = _inverse_root(interference, slot.noise_var)
            slot = replace(slot, y=(whitening @ slot.y[..., None])[..., 0])
            H = whitening @ H
        first_error = error_var.mean(3, keepdim=True)
        estimates = [ChannelEstimate(H, first_error)]
        llrs = [_detected(self._detector, slot, estimates[0])]
        antennas, users = H.shape[3:]
        excess_db = 10 * math.log10(users / antennas / max(slot.noise_var, 1e-30)) - self.trained_up_to_db
        if excess_db > _MOST_CORRECTED:
            return Outputs(llrs[0], [], whitening)
        told = replace(slot, noise_var=slot.noise_var * 10 ** (max(0, excess_db - _MOST_TOLD) / 10))
        modes = self.basis()
        for correction in self.corrections:
            H = estimates[-1].H
            evidence = _evidence(told, H.detach(), *_soft_symbols(slot, llrs[-1]))
            change, log_factor = correction(evidence, modes)
            factor = log_factor.exp()[:, :, None, :, None].expand(-1, -1, -1, -1, SUBCARRIERS)
            subcarriers = H.shape[2]
            estimates.append(
                ChannelEstimate(H + _joined(change, subcarriers), first_error * _joined(factor, subcarriers))
            )
            llrs.append(_detected(self._detector, slot, estimates[-1]))
        sources = torch.stack([llrs[-1], llrs[0], _detected(self._linear, slot, estimates[-1])], -1)
        return Outputs(self.mixture(sources, _soft_symbols(slot, llrs[-1])[1]), estimates[1:], whitening)


def _inverse_root(interference: Tensor, noise_var: float) -> Tensor:
    """That of I + G G^H / noise_var."""
    powers, directions = (
        part.to(interference.device) for part in torch.linalg.eigh(factorisable(interference @ interference.mH))
    )
    return (directions * (1 + powers.clamp_min(0) / noise_var).rsqrt()[..., None, :]) @ directions.mH


def _detected(detector: Detector, slot: Slot, estimate: ChannelEstimate) -> Tensor:
    llrs = Detection(detector, slot, ChannelEstimate(estimate.H.detach(), estimate.error_var.detach())).llrs()
    return torch.as_tensor(llrs, dtype=torch.float32, device=slot.y.device).clamp(-_MOST_LLR, _MOST_LLR)


def _soft_symbols(slot: Slot, llrs: Tensor) -> tuple[Tensor, Tensor]:
    """Their means and variances, (slots, data elements, users)."""
    levels = slot.constellation.real.unique()
    probabilities = level_log_priors(llrs).exp()
    means = probabilities @ levels
    variances = (probabilities @ levels.square() - means.square()).clamp_min(0)
    return torch.complex(*means.chunk(2, -1)), torch.add(*variances.chunk(2, -1))


def _evidence(slot: Slot, H: Tensor, means: Tensor, variances: Tensor) -> Evidence:
    x = slot.pilots.repeat(len(H), 1, 1, 1)
    x[:, slot.data] = means
    doubt = torch.zeros_like(x.real)
    doubt[:, slot.data] = variances
    residuals = slot.y - (H * x[..., None, :]).sum(-1)
    channels = _in_windows(H)
    doubts = _in_windows(doubt[..., None, :])
    gradient = _in_windows(residuals[..., None]) * _in_windows(x.conj()[..., None, :])
    is_data = slot.data[:, :1]
    of_data = (gradient - channels * doubts) * is_data
    return Evidence(channels, gradient * ~is_data, of_data, doubts, slot.noise_var * H.shape[3])


def _starts(subcarriers: int) -> list[int]:
    """The last window overlaps the one before it, unless they fit."""
    return [*range(0, subcarriers - SUBCARRIERS, SUBCARRIERS), subcarriers - SUBCARRIERS]


def _in_windows(values: Tensor) -> Tensor:
    """From (slots, symbols, subcarriers, antennas, users) to the axes of `Evidence`."""
    by_user = values.permute(0, 4, 3, 1, 2)
    return torch.stack([by_user[..., at : at + SUBCARRIERS] for at in _starts(values.shape[2])], 1).flatten(0, 1)


def _joined(windows: Tensor, subcarriers: int) -> Tensor:
    """The inverse of `_in_windows`."""
    *whole, last = windows.unflatten(0, (-1, len(_starts(subcarriers)))).unbind(1)
    left = subcarriers - SUBCARRIERS * len(whole)
    return torch.cat([*whole, last[..., -left:]], -1).permute(0, 3, 4, 2, 1)


def windows_of(subcarriers: int) -> int:
    return len(_starts(subcarriers))
