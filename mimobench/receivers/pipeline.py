"""A detector behind a channel estimate. Each data element is a channel of its own, with one vector."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mimobench.contract.answers import ask, ask_soft
from mimobench.contract.detector import Detector
from mimobench.contract.method import accepted_by
from mimobench.contract.observation import Observation
from mimobench.contract.receiver import ChannelEstimate
from mimobench.contract.slot import Slot, converter_gain
from mimobench.detectors.classical.mmse import MMSE
from mimobench.detectors.classical.zf import ZeroForcing
from mimobench.receivers.copy_kernel import gather_scaled
from mimobench.receivers.whitening import Whitened, whiten
from mimobench.signal.real import squared_norm

# Entries of H that a detector is given at once, which bounds the memory of a wide slot.
_ENTRIES_AT_ONCE = 1 << 20
_LEAST_VARIANCE = 1e-20
# Their answer for an element depends neither on its scale nor on the others, and costs less than a call does.
_LINEAR = (MMSE, ZeroForcing)


@dataclass(frozen=True)
class Detection:
    """A detector at work on some slots. Unless it is linear it gets each slot apart, so that none bears on another."""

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
        pieces = []
        done = 0
        by_element = None if prior is None else prior.reshape(-1, 1, *prior.shape[2:])
        for obs in self._observations(slots):
            count = len(obs.y)
            if by_element is not None:
                obs = replace(obs, prior=torch.tensor(by_element[done : done + count], device=obs.y.device))
            pieces.append(question(obs)[:, 0])
            done += count
        return np.concatenate(pieces).reshape(len(slots), -1, *pieces[0].shape[1:])

    @property
    def _tells_thresholds(self) -> bool:
        """Whitening against interference mixes the antennas, and their thresholds then mean nothing."""
        return self.slot.adc is not None and self.estimate.interference is None and "adc" in accepted_by(self.detector)

    @cached_property
    def _linear_model(self) -> tuple[Tensor, Tensor | float]:
        """y = Hx + noise, and what converters add to that noise on each antenna, unless the detector models them."""
        y = self.slot.y
        if self.slot.adc is None or self._tells_thresholds:
            return y, 0.0
        gain = converter_gain(self.slot)
        y = y / gain
        return y, max(1 - gain, 0) * y.abs().square().mean((1, 2), keepdim=True)

    @cached_property
    def _places(self) -> np.ndarray:
        """The symbol and the subcarrier of each data element, (2, elements)."""
        return np.array(self.slot.data.numpy(force=True).nonzero())

    def _observations(self, slots: np.ndarray) -> Iterator[Observation]:
        """The elements of these slots, in order and in pieces."""
        antennas, users = self.estimate.H.shape[3:]
        interference = self.estimate.interference
        rank = 0 if interference is None else interference.shape[4]
        step = max(1, _ENTRIES_AT_ONCE // (antennas * (users + rank)))
        elements = self._places.shape[1]
        where = np.vstack([slots.repeat(elements), np.tile(self._places, len(slots))])
        if type(self.detector) in _LINEAR:
            for start in range(0, where.shape[1], step):
                yield self._at_the_thermal_noise(where[:, start : start + step])
            return
        for own in np.split(where, len(slots), axis=1):
            for start in range(0, elements, step):
                yield self._at_the_estimates_energy(own[:, start : start + step], start)

    def _whitened(self, channels: Tensor, where: np.ndarray, noise_var: float) -> Whitened:
        """With white noise of variance `noise_var`. It may overwrite `channels`."""
        interference = self.estimate.interference
        factor = None if interference is None else _without_zero_columns(_at(interference, where))
        return whiten(_at(self._linear_model[0], where), channels, self._variance(where), factor, noise_var)

    def _variance(self, where: np.ndarray) -> Tensor:
        """Of the noise and the estimate's errors together, (elements, antennas or 1)."""
        return _at(self._variances, where)

    @cached_property
    def _variances(self) -> Tensor:
        H, error_var, _ = self.estimate
        errors = error_var.expand(-1, -1, -1, -1, H.shape[4]).sum(-1)
        return (self.slot.noise_var + errors + self._linear_model[1]).clamp_min(_LEAST_VARIANCE)

    def _at_the_thermal_noise(self, where: np.ndarray) -> Observation:
        noise_var = max(self.slot.noise_var, _LEAST_VARIANCE)
        H, _, interference = self.estimate
        if interference is None and self._variances.shape[3] == 1 and H.is_cpu:
            gains = (noise_var / self._variance(where)).sqrt().numpy().ravel()
            y, H = (_scaled_at(values, where, gains) for values in (self._linear_model[0], H))
        else:
            y, H, _ = self._whitened(_at(H, where), where, noise_var)
        return Observation(y=y[:, None], H=H, noise_var=noise_var, constellation=self.slot.constellation)

    def _at_the_estimates_energy(self, where: np.ndarray, first: int) -> Observation:
        """Networks were trained at one scale of H, so the whitened channels get back the energy of the estimate."""
        slot = self.slot
        index = int(where[0, 0])
        channels = _at(self.estimate.H, where)
        wanted = float(squared_norm(channels))
        white = self._whitened(channels, where, 1.0)
        energy = float(squared_norm(white.H))
        scale = math.sqrt(wanted / energy if energy > 0 else slot.noise_var)
        adc = None
        if self._tells_thresholds:
            assert slot.adc is not None and white.gains is not None
            adc = slot.adc[index] * (scale * white.gains)[..., None]
        return Observation(
            y=scale * white.y[:, None],
            H=scale * white.H,
            noise_var=scale**2,
            constellation=slot.constellation.clone(),
            seed=hash((slot.seed, index, first)) % 2**31,
            adc=adc,
        )


def _at(values: Tensor, where: np.ndarray) -> Tensor:
    """A copy of `values` at the slots, symbols and subcarriers `where` (3, elements). Their axes may have length 1."""
    sizes = values.shape[:3]
    if math.prod(sizes) == 1:
        return (
            values[0, 0]
            .expand(where.shape[1], *values.shape[3:])
            .resolve_conj()
            .clone(memory_format=torch.contiguous_format)
        )
    indices = where * (np.array(sizes) > 1)[:, None]
    if not values.is_contiguous():
        return values[tuple(torch.as_tensor(indices, device=values.device))].resolve_conj().contiguous()
    rows = torch.as_tensor(np.ravel_multi_index(tuple(indices), sizes), device=values.device)
    return values.flatten(0, 2).index_select(0, rows).resolve_conj()


def _scaled_at(values: Tensor, where: np.ndarray, gains: np.ndarray) -> Tensor:
    """The same with one gain for each element, in one pass, for a value at every element and on the processor."""
    if not values.is_contiguous() or values.is_conj() or values.dtype != torch.complex64:
        return _at(values, where) * torch.from_numpy(gains).reshape(-1, *[1] * (values.ndim - 3))
    _, symbols, subcarriers, *shape = values.shape
    out = np.empty((len(gains), *shape), np.complex64)
    reals = values.numpy().reshape(-1, out[0].size).view(np.float32)
    rows = (where[0] * symbols + where[1]) * subcarriers + where[2]
    gather_scaled(reals, rows, gains, out.reshape(len(out), -1).view(np.float32))
    return torch.from_numpy(out)


def _without_zero_columns(factor: Tensor) -> Tensor | None:
    """An estimator pads its factors to one rank for all slots."""
    used = torch.view_as_real(factor).abs().amax(0).amax((0, 2)) > 0
    return factor[..., used] if used.any() else None
