"""Which weights a detector gets for a scenario, and whether they are known to work there."""

import math
import sys
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from mimobench.contract.scenario import Scenario, model_parameters
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import local_path, read_toml
from mimobench.weights.files import ForeignWeights, Weights, read_weights

SHIPPED = Path(__file__).parents[1] / "detectors" / "weights"
INDEX = "index.toml"
_SIMILAR_LOAD = 0.2
# A model that has no weights of its own borrows those of a bank of like channels.
_STAND_IN_BANKS = dict.fromkeys(("uma", "umi", "cdl"), "uma-nlos-64x32-train")


class WeightsForOtherData(MimobenchError):
    """The weights that a detector names are its own, but for another modulation or size."""


def weights_in(folder: Path) -> dict[str, Weights]:
    """By name. Files that `mimobench train` did not write are passed over."""
    found = {}
    for path in sorted(folder.glob("*.safetensors")):
        try:
            found[path.stem] = read_weights(path)
        except ForeignWeights:
            continue
    return found


@cache
def shipped_weights() -> dict[str, Weights]:
    return weights_in(SHIPPED)


def _own_weights(detector: Any) -> dict[str, Weights]:
    module = type(detector).__module__
    if module.startswith("mimobench."):
        return shipped_weights()
    file = getattr(sys.modules.get(module), "__file__", None)
    return weights_in(Path(file).with_name("weights")) if file else {}


def index_entry(weights: Weights) -> dict[str, Any]:
    """What the index beside a file says of it: `works_on`, `anywhere`, `nowhere_else`, `study` and `replaced`."""
    index = weights.path.with_name(INDEX)
    return _read_index(index, index.stat().st_mtime_ns).get(weights.path.stem, {}) if index.is_file() else {}


@cache
def _read_index(path: Path, changed: int) -> dict[str, dict[str, Any]]:
    entries = read_toml(path)
    for name, entry in entries.items():
        try:
            for other in entry.get("works_on", []):
                replace(Scenario(rx=1, tx=1, qam=4), **other)
        except (TypeError, AttributeError):
            raise MimobenchError(
                f"{path}: cannot read [{name}]; write works_on = [{{ rx = 16, tx = 8 }}], with fields of a Scenario"
            ) from None
    return entries


def known_scenarios(weights: Weights) -> list[Scenario]:
    """The training scenarios, then those of the index."""
    return [
        *(weights.varied_scenarios or [weights.scenario]),
        *(replace(weights.scenario, **other) for other in index_entry(weights).get("works_on", [])),
    ]


def _numeric_parameters(scenario: Scenario) -> dict[str, float]:
    return {name: value for name, value in model_parameters(scenario).items() if isinstance(value, int | float)}


def known_to_work(weights: Weights, scenario: Scenario) -> bool:
    """Whether the users, the load, the power spread and the model's numbers each lie between known ones.

    The model's other parameters, such as its array, must be the same.
    """

    def place(other: Scenario) -> dict[str, float]:
        sizes = {"users": other.tx, "load": other.tx / other.rx, "spread": other.power_spread_db}
        return sizes | _numeric_parameters(other)

    def kind(other: Scenario) -> tuple[object, ...]:
        """The bank NAME-train holds other drops of the model behind NAME."""
        numbers = _numeric_parameters(other).keys()
        words = {name: value for name, value in model_parameters(other).items() if name not in numbers}
        return other.channel, other.bank.removesuffix("-train"), other.stages, other.slot, other.qam, numbers, words

    known = [place(other) for other in known_scenarios(weights) if kind(other) == kind(scenario)]
    return bool(known) and all(
        min(other[name] for other in known) <= value <= max(other[name] for other in known)
        for name, value in place(scenario).items()
    )


def weights_for(detector: Any, scenario: Scenario, free: tuple[str, ...] = ()) -> Weights | None:
    """The file that the detector names, or else the nearest of its own for this kind of channel and modulation.

    A named file may differ from the detector in the parameters `free`.
    """
    own = _own_weights(detector)
    if detector.weights:
        weights = _named(detector.weights, shipped_weights() | own)
        if fault := _misfit(detector, scenario, weights, free):
            fits_elsewhere = not _misfit(detector, weights.scenario, weights, free)
            raise (WeightsForOtherData if fits_elsewhere else MimobenchError)(f"the weights {detector.weights} {fault}")
        return weights
    fitting = [
        weights
        for weights in own.values()
        if not _misfit(detector, scenario, weights) and _may_serve(weights, scenario)
    ]
    return min(fitting, key=lambda weights: _remoteness(weights, scenario), default=None)


def _may_serve(weights: Weights, scenario: Scenario) -> bool:
    """Whether the file may run on this kind of channel without being named."""
    entry = index_entry(weights)
    if entry.get("nowhere_else"):
        return known_to_work(weights, scenario)
    trained = weights.scenario
    stand_in = _STAND_IN_BANKS.get(scenario.channel)
    return trained.channel == scenario.channel or trained.bank == stand_in or bool(entry.get("anywhere"))


def _remoteness(weights: Weights, scenario: Scenario) -> tuple[float, ...]:
    """The set's SNR points have no part in it, so that a point's figure does not depend on the others."""
    trained = weights.scenario
    theirs = model_parameters(trained)
    their_numbers = _numeric_parameters(trained)
    entry = index_entry(weights)
    return (
        bool(entry.get("study") or entry.get("replaced")),
        trained.channel != scenario.channel,
        not known_to_work(weights, scenario),
        trained.qam != scenario.qam,
        abs(math.log(trained.tx * scenario.rx / (trained.rx * scenario.tx))) // _SIMILAR_LOAD,
        sum(theirs.get(name) != value for name, value in model_parameters(scenario).items()),
        sum(abs(their_numbers.get(name, value) - value) for name, value in _numeric_parameters(scenario).items()),
        abs(trained.power_spread_db - scenario.power_spread_db),
        abs(math.log(trained.tx / scenario.tx)),
        # A code works at lower SNRs than uncoded transmission does.
        sum(weights.record["snr_db"]) * (1 if scenario.coded else -1),
    )


def _named(name: str, known: dict[str, Weights]) -> Weights:
    if local_path(name).is_file():
        return read_weights(local_path(name))
    if name in known:
        return known[name]
    raise unknown_name("weights", name, known, "Give an existing file, or a name from `mimobench list weights`.")


def _misfit(detector: Any, scenario: Scenario, weights: Weights, free: tuple[str, ...] = ()) -> str | None:
    trained = weights.scenario
    remedy = "make fitting ones with `mimobench train`"
    if weights.record["detector"] != type(detector).__name__:
        return f"belong to {weights.record['detector']}, not {type(detector).__name__}; {remedy}"
    if detector.tied_to_modulation and trained.qam != scenario.qam:
        return f"are for {trained.qam}-QAM and the data are {scenario.qam}-QAM; {remedy}"
    if detector.tied_to_size and (trained.rx, trained.tx) != (scenario.rx, scenario.tx):
        return f"are for {trained.rx}x{trained.tx} and the data are {scenario.rx}x{scenario.tx}; {remedy}"
    ours = architecture_of(detector)
    # A parameter that the file does not name came later, and had its default then.
    defaults = {name: getattr(type(detector), name, value) for name, value in ours.items()} | detector._inherited
    theirs = defaults | weights.record["parameters"]
    free += tuple(name for name in detector._inherited if ours[name] is None)
    if different := [f"{key}={value}" for key, value in theirs.items() if key not in free and ours.get(key) != value]:
        return f"were trained with other parameters; add {','.join(different)} in the brackets"
    return None


def architecture_of(detector: Any) -> dict[str, Any]:
    """The parameters that shape the network, as opposed to those that say how to run it."""
    named = [entry.name for entry in fields(detector) if entry.init and entry.name not in ("weights", "kernel")]
    return {name: getattr(detector, name) for name in named}
