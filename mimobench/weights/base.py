"""What trainable detectors and receivers share: a recipe, a network, and the weights that it gets."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

from torch import Tensor, nn

from mimobench.contract.method import Method
from mimobench.contract.scenario import Scenario
from mimobench.errors import MimobenchError
from mimobench.files import file_digest
from mimobench.weights.files import Weights
from mimobench.weights.lookup import index_entry, known_to_work, weights_for


@dataclass(frozen=True, kw_only=True)
class TrainingRecipe:
    """A step draws `channels` x `vectors` new vectors, or for a receiver `channels` slots.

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

    def differentiate(self, detector: Any, network: Any, batch: Any) -> Tensor:
        """Fill the network's gradients, and return the loss."""
        loss = detector.loss(network, batch)
        loss.backward()
        return loss


class Trainable(Method):
    recipes: ClassVar[dict[str, TrainingRecipe]]
    tied_to_size: ClassVar[bool] = False
    tied_to_modulation: ClassVar[bool] = True
    # The parameters in which the weights that start a run may differ. `_adapted` makes their tensors fit.
    _adaptable: ClassVar[tuple[str, ...]] = ()
    # The parameters that, left at None, are those of the weights; with their values for a new network.
    _inherited: ClassVar[dict[str, int]] = {}

    weights: str

    def build(self, scenario: Scenario) -> nn.Module:
        """A new network for `scenario`."""
        raise NotImplementedError(f"{type(self).__name__} has no build(self, scenario) method")

    def initialise(self, network: Any, scenario: Scenario) -> None:
        """Give a new network a better start than a random one. A recipe may leave this out."""

    def _adapted(self, tensors: dict[str, Tensor]) -> dict[str, Tensor]:
        return tensors

    def _settled(self, weights: Weights | None) -> Self:
        if not self._inherited:
            return self
        values = self._inherited | (weights.record["parameters"] if weights else {})
        return replace(self, **{name: getattr(self, name) or values[name] for name in self._inherited})  # type: ignore[arg-type]

    def _as_scored(self, scenario: Scenario) -> Self:
        return self._settled(weights_for(self, scenario)) if self._inherited else self

    def loss(self, network: Any, batch: Any) -> Tensor:
        raise NotImplementedError

    def _wrong_symbols(self, network: Any, batch: Any, levels: Tensor) -> Tensor:
        """For validation: 1 for each wrong symbol and 0 for each right one, or NaN where the network gives that."""
        raise NotImplementedError

    def decline(self, scenario: Scenario) -> str | None:
        if weights_for(self, scenario):
            return None
        return f"no shipped weights fit {scenario}"

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        weights = weights_for(self, scenario)
        if weights is None:
            raise MimobenchError(f"no shipped weights fit {scenario}; make some with `mimobench train`")
        self.network = self._load(self._settled(weights).build(scenario), weights).to(device).eval()

    def _load(self, network: nn.Module, weights: Weights) -> nn.Module:
        try:
            network.load_state_dict(self._adapted(weights.network_tensors()))
        except RuntimeError as error:
            raise MimobenchError(
                f"the tensors of {weights.path} do not fit the network, which must have changed since; train it again"
            ) from error
        return network

    def describe_weights(self, scenario: Scenario) -> dict[str, Any] | None:
        weights = weights_for(self, scenario)
        if weights is None:
            return None
        trained_for = str(weights.scenario)
        if weights.varied_scenarios:
            trained_for += f", over {' and '.join(weights.record['varied'])}"
        return {
            "name": self.weights or weights.path.stem,
            "digest": file_digest(weights.path),
            "trained_on": weights.describe(),
            "vectors": weights.total("vectors"),
            "count": sum(tensor.numel() for tensor in weights.network_tensors().values()),
            **({} if known_to_work(weights, scenario) else {"trained_for": trained_for}),
            **({"study": True} if index_entry(weights).get("study") else {}),
        }
