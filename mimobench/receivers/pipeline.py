"""A detector behind a channel estimate. Each data element is a channel of its own, with one vector."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from mimobench.contract.answers import ask, ask_soft
from mimobench.contract.detector import Detector
from mimobench.contract.method import accepted_by
from mimobench.contract.observation import Observation
from mimobench.contract.receiver import ChannelEstimate
from mimobench.contract.slot import Slot
from mimobench.receivers.whitening import whiten

# Entries of H that a detector is given at once, which bounds the memory of a wide slot.
_ENTRIES_AT_ONCE = 1 << 20
_LEAST_VARIANCE = 1e-20


@dataclass(frozen=True)
class Detection:
    """A detector at work on some slots. It is called for each slot apart, so that no slot bears on another."""

    detector: Detector
    slot: Slot
    estimate: ChannelEstimate

    def estimates(self) -> np.ndarray:
        """Complex estimates of the symbols, (slots, data elements, users)."""
        return self._answers(lambda obs: ask(self.detector, obs)[0], np.arange(len(self.slot.y)), None)

    def llrs(self, slots: np.ndarray | None = None, prior: np.ndarray | None = None) -> np.ndarray:
        """(slots, data elements, users, bits), for all the slots or those with these indices.

        With a `prior` of that shape they are extrinsic.
        """
        chosen = np.arange(len(self.slot.y)) if slots is None else slots
        return self._answers(lambda obs: ask_soft(self.detector, obs), chosen, prior)

    def _answers(
        self, question: Callable[[Observation], np.ndarray], slots: np.ndarray, prior: np.ndarray | None
    ) -> np.ndarray:
        by_slot = []
        for place, index in enumerate(slots):
            pieces = []
            for elements, obs in self._observations(int(index)):
                if prior is not None:
                    obs = replace(obs, prior=torch.tensor(prior[place, elements, None], device=obs.y.device))
                pieces.append(question(obs)[:, 0])
            by_slot.append(np.concatenate(pieces))
        return np.stack(by_slot)

    def _observations(self, index: int) -> Iterator[tuple[slice, Observation]]:
        symbols, subcarriers = self.slot.data.nonzero(as_tuple=True)
        step = max(1, _ENTRIES_AT_ONCE // math.prod(self.estimate.H.shape[3:]))
        for start in range(0, len(symbols), step):
            elements = slice(start, start + step)
            yield elements, self._observation(index, symbols[elements], subcarriers[elements], start)

    def _observation(self, index: int, symbols: Tensor, subcarriers: Tensor, first: int) -> Observation:
        slot = self.slot
        H, error_var, interference = self.estimate

        def at_elements(values: Tensor) -> Tensor:
            return values.expand(*H.shape[:4], -1)[index, symbols, subcarriers]

        channels = at_elements(H)
        variance = (slot.noise_var + at_elements(error_var).expand_as(channels).sum(-1)).clamp_min(_LEAST_VARIANCE)
        factor = None if interference is None else at_elements(interference)
        white = whiten(slot.y[index, symbols, subcarriers], channels, variance, factor)
        # Networks were trained at one scale of H, so the whitened channels get back the energy of the estimate.
        energy = float(white.H.norm())
        scale = float(channels.norm()) / energy if energy > 0 else math.sqrt(slot.noise_var)
        adc = None
        if slot.adc is not None and white.gains is not None and "adc" in accepted_by(self.detector):
            adc = slot.adc[index] * (scale * white.gains)[..., None]
        return Observation(
            y=(scale * white.y[:, None]).contiguous(),
            H=(scale * white.H).contiguous(),
            noise_var=scale**2,
            constellation=slot.constellation.clone(),
            seed=hash((slot.seed, index, first)) % 2**31,
            adc=adc,
        )
