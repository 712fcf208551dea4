"""The contract of a detector that `mimobench train` can train."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import torch
from torch import Tensor, nn

from mimobench.errors import MimobenchError
from mimobench.plugins.contract import Detector, Observation, Scenario, parameters_of
from mimobench.plugins.weights import Weights, find_weights, shipped_weights
from mimobench.signal.real import complex_vector, real_matrix, real_vector

STUDY_PREFIX = "study-"
_VECTORS_AT_ONCE = 64


class Batch(NamedTuple):
    """Training draws in real form, with N = 2 Nr and K = 2 Nt."""

    H: Tensor  # (C, N, K)
    y: Tensor  # (C, V, N)
    noise_var: Tensor  # (C, V, 1), of one real component
    x: Tensor  # (C, V, K), the sent levels
    labels: Tensor  # (C, V, K), their indices


@dataclass(frozen=True, kw_only=True)
class TrainingRecipe:
    """A step draws `channels` x `vectors` new vectors.

    With no `decay_factor` the rate warms up for 50 steps and falls linearly to zero over the last 60% of
    the budget. With one, it is multiplied by that factor `decays` times, at even intervals.
    """

    steps: int = 2000
    channels: int = 16
    vectors: int = 4
    optimizer: Literal["soap", "adam"] = "soap"
    rate: float = 3e-3
    decay_factor: float | None = None
    decays: int = 0
    max_gradient_norm: float | None = 1.0
    informed_start: bool = True

    def differentiate(self, detector: Any, network: Any, batch: Batch) -> Tensor:
        """Fill the network's gradients, and return the loss."""
        loss = detector.loss(network, batch)
        loss.backward()
        return loss


class TrainableDetector(Detector):
    """Subclass this and write `build`.

    The network is called as `network(H, y, noise_var)`, with the shapes of `Batch`. Unless `loss` and
    `estimate` are overridden it returns real estimates (C, V, K), and is trained on their squared error.
    """

    recipes: ClassVar[dict[str, TrainingRecipe]] = {"default": TrainingRecipe()}
    tied_to_size: ClassVar[bool] = False

    weights: str = ""

    def build(self, scenario: Scenario) -> nn.Module:
        """A new network for `scenario`."""
        raise NotImplementedError(f"{type(self).__name__} has no build(self, scenario) method")

    def initialise(self, network: Any, scenario: Scenario) -> None:
        """Give a new network a better start than a random one. A recipe may leave this out."""

    def loss(self, network: Any, batch: Batch) -> Tensor:
        return nn.functional.mse_loss(network(batch.H, batch.y, batch.noise_var), batch.x)

    def estimate(self, network: Any, H: Tensor, y: Tensor, noise_var: Tensor) -> Tensor:
        return network(H, y, noise_var)

    def decline(self, scenario: Scenario) -> str | None:
        if weights_for(self, scenario):
            return None
        return f"no shipped weights fit {scenario}"

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        weights = weights_for(self, scenario)
        if weights is None:
            raise MimobenchError(f"no shipped weights fit {scenario}; make some with `mimobench train`")
        self.network = load_into(self.build(scenario), weights).to(device).eval()

    def detect(self, obs: Observation) -> Tensor:
        # A few vectors at a time keep a network's activations in cache, and its memory bounded.
        rows = []
        channels = max(1, _VECTORS_AT_ONCE // obs.y.shape[1])
        with torch.no_grad():
            for H, y in zip(obs.H.split(channels), obs.y.split(channels), strict=True):
                H, parts = real_matrix(H), real_vector(y).split(_VECTORS_AT_ONCE, 1)
                noises = [part.new_full((*part.shape[:2], 1), obs.noise_var / 2) for part in parts]
                rows.append(
                    torch.cat([self.estimate(self.network, H, *pair) for pair in zip(parts, noises, strict=True)], 1)
                )
        return complex_vector(torch.cat(rows))

    def multiplications(self, scenario: Scenario) -> float | None:
        """Those of the network's matrix products, counted by PyTorch."""
        from torch.utils.flop_counter import FlopCounterMode

        with torch.random.fork_rng(devices=[]):
            network = self.build(scenario)
        H = torch.eye(2 * scenario.rx, 2 * scenario.tx)[None]
        with FlopCounterMode(display=False) as counter, torch.no_grad():
            network(H, torch.ones(1, 1, 2 * scenario.rx), torch.ones(1, 1, 1))
        return counter.get_total_flops() / 2


def architecture_of(detector: TrainableDetector) -> dict[str, Any]:
    """The parameters that shape the network, as opposed to those that say how to run it."""
    return {name: value for name, value in parameters_of(detector).items() if name not in ("weights", "kernel")}


def weights_for(detector: TrainableDetector, scenario: Scenario) -> Weights | None:
    """The detector's own file, else the shipped one for this kind of channel and modulation, nearest in size."""
    if detector.weights:
        weights = find_weights(detector.weights)
        if fault := misfit(detector, scenario, weights):
            raise MimobenchError(f"the weights {detector.weights} {fault}")
        return weights
    if not type(detector).__module__.startswith("mimobench."):
        return None
    fitting = [
        weights
        for weights in shipped_weights().values()
        if weights.scenario.channel == scenario.channel and not misfit(detector, scenario, weights)
    ]

    def remoteness(weights: Weights) -> tuple[bool, int]:
        return weights.path.name.startswith(STUDY_PREFIX), abs(weights.scenario.tx - scenario.tx)

    return min(fitting, key=remoteness, default=None)


def misfit(detector: TrainableDetector, scenario: Scenario, weights: Weights) -> str | None:
    trained, remedy = weights.scenario, "make fitting ones with `mimobench train`"
    if weights.record["detector"] != type(detector).__name__:
        return f"belong to {weights.record['detector']}, not {type(detector).__name__}; {remedy}"
    if trained.qam != scenario.qam:
        return f"are for {trained.qam}-QAM and the data are {scenario.qam}-QAM; {remedy}"
    if detector.tied_to_size and (trained.rx, trained.tx) != (scenario.rx, scenario.tx):
        return f"are for {trained.rx}x{trained.tx} and the data are {scenario.rx}x{scenario.tx}; {remedy}"
    ours = architecture_of(detector)
    if different := [f"{key}={value}" for key, value in weights.record["parameters"].items() if ours.get(key) != value]:
        return f"were trained with other parameters; add {','.join(different)} in the brackets"
    return None


def load_into(network: nn.Module, weights: Weights) -> nn.Module:
    try:
        network.load_state_dict(weights.tensors())
    except RuntimeError as error:
        raise MimobenchError(
            f"the tensors of {weights.path} do not fit the network, which must have changed since; train it again"
        ) from error
    return network
