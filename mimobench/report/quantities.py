"""What a figure's x axis can show besides the SNR, and where a result lies on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from mimobench.channels.models.ray_model import RayModel
from mimobench.channels.models.ray_options import parse_speeds
from mimobench.contract.cost import is_count
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError, unknown_name
from mimobench.leaderboard.cost import cost_of
from mimobench.progress import log
from mimobench.scoring.results.result import Result

SNR_AXES = {"snr": "SNR, dB", "ebn0": "Eb/N0, dB"}
# The part of a `Cost` that each shows, and its title.
_COUNTS = {
    "multiplications": ("alone", "Real multiplications per vector"),
    "cost": ("on_the_set", "Real multiplications per vector"),
    "channel_multiplications": ("for_channel", "Real multiplications per channel"),
    "vector_multiplications": ("for_vector", "Real multiplications per further vector"),
}
AXES_OF_ANY_RESULT = (*SNR_AXES, "dataset", "passes", "code_rate", *_COUNTS, "time")
_FIELDS = {
    "tx": "Users",
    "rx": "Receive antennas",
    "qam": "QAM order",
    "csi_snr_db": "CSI SNR, dB",
    "power_spread_db": "Power spread, dB",
    "k_factor": "K factor, dB",
    "mcs": "MCS index",
    "adc_bits": "ADC bits",
    "speed": "Speed, m/s",
    "prbs": "PRBs",
    "inr": "INR, dB",
    "interferers": "Interferers",
    "delay_spread": "Delay spread, ns",
}
_TIMES = {
    "slot_ms": "Time for one slot, ms",
    "inference_ms": "Time to decide 256 vectors, ms",
    "soft_ms": "Time for the LLRs of 256 vectors, ms",
}
_SPELLINGS = {
    "users": "tx",
    "csi_snr": "csi_snr_db",
    "power_spread": "power_spread_db",
    "snr_db": "snr",
    "ebn0_db": "ebn0",
}

Times = Mapping[Result, float]  # in milliseconds


@dataclass(frozen=True)
class Quantity:
    key: str
    title: str
    owner: Literal["dataset", "detector", "run", "cost"]
    place: Callable[[Result], float | None]  # None for a detector that has no such parameter, or no known cost
    ticks: tuple[str, ...] = ()  # the names of the places 0, 1, and so on


def axis_name(x: str) -> str:
    name = x.lower().replace("-", "_")
    return _SPELLINGS.get(name, name)


def numeric_fields(recipe: Recipe) -> dict[str, float]:
    """A range or a list of speeds stands at its highest."""
    values = recipe.as_dict()
    if recipe.slot:
        values.setdefault("interferers", 0)
    if "speed" in values:
        values["speed"] = max(fastest for _, fastest in parse_speeds(values["speed"]))
    return _numbers(values)


def require_effect(option: str, recipe: Recipe) -> None:
    """Refuse to compare the values of an option that changes nothing in a recipe's data."""
    model = recipe.model
    if isinstance(model, RayModel) and not recipe.slot and option in model.idle_when_flat:
        raise MimobenchError(
            f"{option} has no effect on a flat set of {recipe.channel}, which holds the response at the carrier alone; "
            "make slots, or leave it out"
        )


def _numbers(values: Mapping[str, Any]) -> dict[str, float]:
    return {name: value for name, value in values.items() if isinstance(value, int | float)}


def quantity_of(x: str, results: Sequence[Result], snr: float | None, times: Times | None) -> Quantity:
    name = axis_name(x)
    if name == "dataset":
        names = tuple(dict.fromkeys(result.dataset for result in results))
        return Quantity(name, "Dataset", "dataset", lambda result: names.index(result.dataset), names)
    if name == "passes":
        return Quantity(name, "Passes", "run", lambda result: result.passes)
    if name == "code_rate":
        if not all(result.goal.code_rate for result in results):
            raise MimobenchError("--x code_rate needs coded results; score them with --measure bler --code-rate RATE")
        return Quantity(name, "Code rate", "run", lambda result: result.goal.code_rate)
    if name in _COUNTS:
        return _multiplications(name, results, snr)
    if name == "time":
        if times is None:
            raise MimobenchError("--x time needs times; give the file of `mimobench complexity -o` as --timings")
        keys = {_time_key(result) for result in results}
        if len(keys) > 1:
            raise MimobenchError("--x time cannot mix slots, decisions and LLRs; give results of one kind")
        key = keys.pop()
        return _cost(key, _TIMES[key], {result: times.get(result) for result in results})
    lacking = [result for result in results if name not in numeric_fields(result.recipe)]
    if not lacking:
        for result in results:
            require_effect(name, result.recipe)
        return Quantity(name, _field_title(name, results), "dataset", lambda one: numeric_fields(one.recipe)[name])
    parameters = {result: _numbers(result.metadata.detector.parameters) for result in results}
    known = {key for values in parameters.values() for key in values}
    for key in (x, name):
        if key in known:
            places = {result: values.get(key) for result, values in parameters.items()}
            title = key.replace("_", " ").capitalize() if len(key) > 1 else key
            return Quantity(key, title, "detector", places.get)
    axes = [*AXES_OF_ANY_RESULT, *numeric_fields(lacking[0].recipe), *known]
    raise unknown_name(f"axis for {lacking[0].dataset}", x, axes)


def _field_title(name: str, results: Sequence[Result]) -> str:
    if name == "speed" and any({":", ","} & set(str(result.recipe.parameters[name])) for result in results):
        return "Highest speed, m/s"
    return _FIELDS.get(name, name)


def _cost(key: str, title: str, costs: dict[Result, float | None]) -> Quantity:
    for label in dict.fromkeys(result.label for result, cost in costs.items() if not cost):
        log.warning("Note: %s has no figure for %s, so it is left out.", label, key)
    return Quantity(key, title, "cost", lambda result: costs[result] or None)


def _multiplications(name: str, results: Sequence[Result], snr: float | None) -> Quantity:
    part, title = _COUNTS[name]
    costs = {result: cost_of(result, snr) for result in results}
    known = {result: cost for result, cost in costs.items() if cost}
    if results[0].recipe.slot:
        title = title.replace("per vector", "per data element")
    elif name == "cost":
        vectors = {cost.vectors for cost in known.values()}
        title += f", {vectors.pop()} per channel" if len(vectors) == 1 else ", on each set's channels"
        for label in dict.fromkeys(result.label for result, cost in known.items() if cost.for_channel is None):
            log.warning("Note: %s states no channel_multiplications, so each vector counts in full.", label)
    return _cost(name, title, {result: getattr(cost, part, None) for result, cost in costs.items()})


def _time_key(result: Result) -> str:
    if result.recipe.slot:
        return "slot_ms"
    return "soft_ms" if result.goal.measure.soft else "inference_ms"


def times_in(rows: Sequence[Mapping[str, Any]], results: Sequence[Result]) -> dict[Result, float]:
    """The time of each result that has one among the `rows` of a complexity table."""
    times = {}
    for result in results:
        recipe = result.recipe
        wanted = {"detector": result.detector, "rx": recipe.rx, "tx": recipe.tx, "qam": recipe.qam}
        if recipe.slot:
            wanted["estimator"] = result.estimator
        for row in rows:
            time = row.get(_time_key(result))
            same_set = not recipe.slot or result.dataset in (row.get("dataset"), f"{row.get('dataset')}-auto")
            same_run = same_set and row.get("passes", 1) == result.passes
            if time and is_count(time) and same_run and all(row.get(key) == value for key, value in wanted.items()):
                times[result] = time
    return times
