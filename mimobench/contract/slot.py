"""What a receiver or an estimator is given."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from mimobench.channels.stages.adc import bussgang_gain
from mimobench.errors import MimobenchError
from mimobench.slots.decoding import decode_slots
from mimobench.slots.numerology import SPACING_HZ
from mimobench.slots.transmitter import Transmitter

_BY_SLOT = ("y", "adc")


class Decoded(NamedTuple):
    """Tensors if the decoder was given a tensor, and else NumPy arrays."""

    llrs: Any  # the posterior, in the shape and convention of those given
    passed: Any  # (slots, users): whether each transport block meets its CRC
    messages: Any  # (slots, users, message bits)


@dataclass(frozen=True, kw_only=True)
class Slot:
    """Some 5G uplink slots, scaled so that E|H_ij|^2 = 1/Nr. On each element y = Hx + n.

    A slot is independent of the others, and its answer may use nothing of them.
    """

    y: Tensor  # (slots, symbols, subcarriers, antennas), complex64
    pilots: Tensor  # (symbols, subcarriers, users), complex64, and zero where a user has no pilot
    data: Tensor  # (symbols, subcarriers), bool. Data elements are in its row-major order, as y[:, data] gives them
    noise_var: float  # of one complex entry of the thermal noise
    constellation: Tensor  # (Q,), complex64: Gray-labelled square QAM of unit mean energy
    spacing_hz: float = SPACING_HZ  # between subcarriers
    seed: int = 0  # the only source of randomness that may be used
    adc: Tensor | None = None  # (slots, antennas, 2^bits - 1): each antenna's thresholds, if there are ADCs
    _transmitter: Transmitter = field(repr=False)
    _decoder_refusal: str = field(default="", repr=False)  # the error that `decode` raises, if it is withheld
    _decoder_calls: list[int] = field(default_factory=list, repr=False)  # the slots of each call; copies share it

    def decode(self, llrs: Tensor | np.ndarray, iterations: int = 10) -> Decoded:
        """Run the 5G decoder on LLRs (slots, data elements, users, bits), of all the slots or of some.

        The answer's `llrs` are the posterior in the same shape, which includes those given and lies within +-60.
        Its `passed` (slots, users) says whose transport block meets its CRC, and `messages` has the decoded bits.
        """
        if self._decoder_refusal:
            raise MimobenchError(self._decoder_refusal)
        if not isinstance(llrs, Tensor | np.ndarray):
            raise MimobenchError(f"slot.decode was given a {type(llrs).__name__}; give a tensor or a NumPy array")
        given = llrs
        if isinstance(given, Tensor):
            given = (given.float() if given.dtype == torch.bfloat16 else given).numpy(force=True)
        decoded = decode_slots(self._transmitter, given, iterations, posterior=True)
        self._decoder_calls.append(len(given))
        outputs = (decoded.llrs, decoded.passed, decoded.messages)
        if isinstance(llrs, Tensor):
            return Decoded(*(torch.as_tensor(values, device=llrs.device) for values in outputs))
        return Decoded(*outputs)

    def select(self, slots: Any = slice(None), copy: bool = False) -> Self:
        """Some of the slots: a slice, indices or a mask. With `copy` it shares no memory."""
        tensors = {name: tensor[slots] if name in _BY_SLOT else tensor for name, tensor in self._tensors().items()}
        if copy:
            tensors = {name: tensor.clone() for name, tensor in tensors.items()}
        return replace(self, **tensors)  # type: ignore[arg-type]

    def _tensors(self) -> dict[str, Tensor]:
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Tensor)}


def llr_shape(slot: Slot) -> tuple[int, int, int, int]:
    transmitter = slot._transmitter
    return len(slot.y), transmitter.grid.data_elements, transmitter.users, transmitter.mcs.qam.bits


def converter_gain(slot: Slot) -> float:
    """Bussgang's gain of the slot's ADCs, or 1 if it has none."""
    return 1.0 if slot.adc is None else bussgang_gain(slot.adc.shape[-1].bit_length())


def channel_shape(slot: Slot) -> tuple[int, ...]:
    return (*slot.y.shape, slot.pilots.shape[2])
