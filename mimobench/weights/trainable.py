"""The contract of a detector that `mimobench train` can train."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from mimobench.contract.detector import Detector
from mimobench.contract.multiplications import AtLeast, count_multiplications
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario
from mimobench.plugins.loading import parts_of
from mimobench.signal.llrs import llrs_from_logits
from mimobench.signal.qam import Qam
from mimobench.signal.real import complex_vector, nearest_index, real_matrix, real_vector
from mimobench.weights.base import Trainable, TrainingRecipe

_VECTORS_AT_ONCE = 64


class Batch(NamedTuple):
    """Training draws in real form, with N = 2 Nr and K = 2 Nt."""

    H: Tensor  # (C, N, K)
    y: Tensor  # (C, V, N)
    noise_var: Tensor  # (C, V, 1), of one real component
    x: Tensor  # (C, V, K), the sent levels
    labels: Tensor  # (C, V, K), their indices


class TrainableDetector(Trainable, Detector):
    """Subclass this and write `build`.

    The network is called as `network(H, y, noise_var)`, with the shapes of `Batch`. Unless `loss` and
    `estimate` are overridden it returns real estimates (C, V, K), and is trained on their squared error.
    Write `level_logits` too, and it gives LLRs. With `tied_to_modulation = False`, its weights serve any modulation.
    """

    recipes: ClassVar[dict[str, TrainingRecipe]] = {"default": TrainingRecipe()}

    weights: str = ""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.level_logits is not TrainableDetector.level_logits and cls.detect_soft is Detector.detect_soft:
            cls.detect_soft = _llrs_of_logits  # type: ignore[method-assign, assignment]

    def loss(self, network: Any, batch: Batch) -> Tensor:
        return nn.functional.mse_loss(network(batch.H, batch.y, batch.noise_var), batch.x)

    def estimate(self, network: Any, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var)

    def _wrong_symbols(self, network: Any, batch: Batch, levels: Tensor) -> Tensor:
        estimates = self.estimate(network, batch.H, batch.y, batch.noise_var)
        wrong = torch.logical_or(*(nearest_index(estimates, levels) != batch.labels).chunk(2, -1))
        return wrong.float() if estimates.isfinite().all() else torch.tensor(torch.nan)

    def level_logits(self, network: Any, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        """Log-probabilities (C, V, K, levels), up to a constant."""
        raise NotImplementedError(f"{type(self).__name__} has no level_logits method")

    def detect(self, obs: Observation) -> Tensor:
        return complex_vector(_in_pieces(self.estimate, self.network, obs))

    def multiplications(self, scenario: Scenario) -> float | None:
        """Those of its matrix products and factorisations, counted as it runs, and those that its `parts` state."""
        count = self._counted(scenario)
        # A network of element-wise steps alone counts none, which says nothing of its cost.
        return count if count or isinstance(count, AtLeast) else None

    def channel_multiplications(self, scenario: Scenario) -> float | None:
        """What a second vector on the same channel does not count again. A stated total needs a stated part."""
        if type(self).multiplications is not TrainableDetector.multiplications:
            return None
        return max(0.0, 2 * self._counted(scenario) - self._counted(scenario, vectors=2))

    def _counted(self, scenario: Scenario, vectors: int = 1) -> float:
        with torch.random.fork_rng(devices=[]):
            network = self._as_scored(scenario).build(scenario).eval()
            H = torch.randn(1, scenario.rx, scenario.tx, dtype=torch.complex64) / scenario.rx**0.5
            y = torch.ones(1, vectors, scenario.rx, dtype=torch.complex64)
            obs = Observation(y=y, H=H, noise_var=2.0, constellation=torch.tensor(Qam(scenario.qam).points))

            def network_alone() -> None:
                network(real_matrix(H), real_vector(y), torch.ones(1, vectors, 1))

            if not self._overrides("detect", "estimate"):
                return count_multiplications(network_alone, parts_of(self), scenario)
            stand_in = copy.copy(self)
            if self._overrides("prepare"):
                # Its own `detect` may need what its own `prepare` sets up, and that needs weights.
                if self.decline(scenario):
                    return AtLeast(count_multiplications(network_alone, parts_of(self), scenario), "its own detect")
                stand_in.prepare(scenario)
            stand_in.network = network
            return count_multiplications(lambda: stand_in.detect(obs), parts_of(stand_in), scenario)

    def _overrides(self, *methods: str) -> bool:
        """Whether a plug-in has its own form of one of these. Ours add nothing to the cost of the network."""
        return any(not getattr(type(self), name).__module__.startswith("mimobench.") for name in methods)


def _llrs_of_logits(detector: TrainableDetector, obs: Observation) -> Tensor:
    return llrs_from_logits(_in_pieces(detector.level_logits, detector.network, obs))


@torch.no_grad()
def _in_pieces(method: Callable[..., Tensor], network: nn.Module, obs: Observation) -> Tensor:
    """A few vectors at a time keep a network's activations in cache, and its memory bounded."""
    channels = max(1, _VECTORS_AT_ONCE // obs.y.shape[1])
    rows = []
    for first in range(0, len(obs.y), channels):
        piece = obs.select(slice(first, first + channels))
        H = real_matrix(piece.H)
        outputs = [
            method(network, H, y, y.new_full((*y.shape[:2], 1), obs.noise_var / 2))
            for y in real_vector(piece.y).split(_VECTORS_AT_ONCE, 1)
        ]
        rows.append(torch.cat(outputs, 1))
    return torch.cat(rows)
