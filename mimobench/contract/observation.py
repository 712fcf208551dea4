"""What a detector is given."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, Self

import torch
from torch import Tensor

from mimobench.errors import MimobenchError
from mimobench.signal.qam import ORDERS, Qam

_EVERYTHING = slice(None)
# The tensors whose first axis is the channel, and of those the ones whose second is the vector.
_BY_CHANNEL = ("y", "H", "adc", "prior")
_BY_VECTOR = ("y", "prior")


@dataclass(frozen=True, kw_only=True)
class Observation:
    """V received vectors on each of C channels, scaled so that E|H_ij|^2 = 1/Nr."""

    y: Tensor  # (C, V, Nr), complex64
    H: Tensor  # (C, Nr, Nt), complex64
    noise_var: float  # of one complex entry of the noise
    constellation: Tensor  # (Q,), complex64: Gray-labelled square QAM of unit mean energy
    seed: int = 0  # the only source of randomness that a detector may use
    adc: Tensor | None = None  # (C, Nr, 2^bits - 1): each antenna's thresholds, ascending, for both its real parts
    prior: Tensor | None = None  # (C, V, Nt, bits): LLRs as detect_soft's, which are then extrinsic. May be infinite

    def __post_init__(self) -> None:
        _require_our_qam(torch.as_tensor(self.constellation))
        if self.prior is not None:
            _require_prior(self.prior, (*self.y.shape[:2], self.H.shape[2], Qam(len(self.constellation)).bits))

    @property
    def levels(self) -> Tensor:
        """The levels of one real component, ascending."""
        return self.constellation.real[_one_point_a_level(len(self.constellation), self.constellation.device)]

    def select(self, channels: Any = _EVERYTHING, vectors: Any = _EVERYTHING, copy: bool = False) -> Self:
        """Some channels, and some vectors of each: a slice, indices or a mask. With `copy` it shares no memory."""
        changes = {name: tensor[channels] for name, tensor in self._tensors().items() if name in _BY_CHANNEL}
        changes |= {name: tensor[:, vectors] for name, tensor in changes.items() if name in _BY_VECTOR}
        selected = replace(self, **changes)  # type: ignore[arg-type]
        return selected._mapped(torch.clone) if copy else selected

    def _one_vector_a_channel(self) -> Self:
        """With C x V channels, each of which has one vector."""
        changes = {
            name: tensor.flatten(0, 1)[:, None] if name in _BY_VECTOR else tensor.repeat_interleave(self.y.shape[1], 0)
            for name, tensor in self._tensors().items()
            if name in _BY_CHANNEL
        }
        return replace(self, **changes)  # type: ignore[arg-type]

    def _mapped(self, change: Callable[[Tensor], Tensor]) -> Self:
        return replace(self, **{name: change(tensor) for name, tensor in self._tensors().items()})  # type: ignore[arg-type]

    def _tensors(self) -> dict[str, Tensor]:
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Tensor)}


def _require_prior(prior: object, shape: tuple[int, ...]) -> None:
    wanted = f"give a tensor of real LLRs (channels, vectors, users, bits) = {shape}"
    if not isinstance(prior, Tensor):
        raise MimobenchError(f"the prior is a {type(prior).__name__}; {wanted}")
    if prior.shape != shape or not prior.is_floating_point():
        raise MimobenchError(f"the prior is {prior.dtype} of shape {tuple(prior.shape)}; {wanted}")
    if prior.isnan().any():
        raise MimobenchError("the prior has NaN; give 0 for a bit of which nothing is known")


@cache
def _points(order: int) -> list[complex]:
    return Qam(order).points.tolist()


@cache
def _one_point_a_level(order: int, device: torch.device) -> Tensor:
    qam = Qam(order)
    return torch.tensor(qam.nearest(qam.levels + 0j).tolist(), device=device)


def _require_our_qam(constellation: Tensor) -> None:
    if constellation.ndim == 1 and len(constellation) in ORDERS:
        ours = _points(len(constellation))
        # Plain numbers, so that this costs the same on any device, and nothing where multiplications are counted.
        with torch._C.DisableTorchFunction():
            given = constellation.tolist()
        if given == ours or max(abs(one - other) for one, other in zip(given, ours, strict=True)) < 1e-4:
            return
    raise MimobenchError(
        "the constellation is not our Gray-labelled square QAM of unit mean energy, which is all that the detectors "
        "and LLRs are made for; take it from a dataset's `constellation`"
    )
