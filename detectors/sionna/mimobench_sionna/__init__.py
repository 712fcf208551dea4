"""Sionna's MIMO detectors as mimobench plug-ins."""

from typing import Any, Literal

import torch
from sionna.phy import mapping, mimo
from torch import Tensor

from mimobench import Card, Detector, Observation, Scenario

_VECTORS_AT_ONCE = 64


def _card(method: str) -> Card:
    return Card(summary=f"Sionna's {method}", authors=("The Sionna authors",), licence="Apache-2.0")


class _Adapter(Detector):
    precision: Literal["single", "double"] = "single"

    def make(self, scenario: Scenario, bits: int, **options: Any) -> Any:
        raise NotImplementedError

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        bits = scenario.qam.bit_length() - 1
        self._detector = self.make(scenario, bits, hard_out=True, precision=self.precision, device=device)
        # Sionna labels its points in another way, so its decisions are handed back as points.
        self._points = mapping.Constellation("qam", bits, device=device).points

    def detect(self, obs: Observation) -> Tensor:
        channels, vectors, rx = obs.y.shape
        y, owners = obs.y.flatten(0, 1), torch.arange(channels).repeat_interleave(vectors)
        noise = obs.noise_var * torch.eye(rx, dtype=y.dtype, device=y.device)
        batches = zip(y.split(_VECTORS_AT_ONCE), owners.split(_VECTORS_AT_ONCE), strict=True)
        indices = [self._detector(part, obs.H[owner], noise.expand(len(part), rx, rx)) for part, owner in batches]
        return self._points[torch.cat(indices).long()].unflatten(0, (channels, vectors))


class SionnaLMMSE(_Adapter):
    card = _card("LMMSE equaliser and demapper")

    def make(self, scenario: Scenario, bits: int, **options: Any) -> Any:
        return mimo.LinearDetector("lmmse", "symbol", "maxlog", "qam", bits, **options)


class SionnaEP(_Adapter):
    card = _card("expectation propagation")

    iterations: int = 10
    damping: float = 0.9

    def make(self, scenario: Scenario, bits: int, **options: Any) -> Any:
        return mimo.EPDetector("symbol", bits, l=self.iterations, beta=self.damping, **options)


class SionnaKBest(_Adapter):
    card = _card("K-best search")

    k: int = 64

    def decline(self, scenario: Scenario) -> str | None:
        return "it needs at least as many antennas as users" if scenario.tx > scenario.rx else None

    def make(self, scenario: Scenario, bits: int, **options: Any) -> Any:
        # On the complex model: with use_real_rep, Sionna 2.2 scales its levels wrongly.
        return mimo.KBestDetector("symbol", scenario.tx, self.k, "qam", bits, **options)
