"""Training over ranges: each step draws its batch from one of several conditions."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from torch import nn

from mimobench.channels.models import PARAMETERS
from mimobench.channels.stages import stage_fields
from mimobench.contract.scenario import Scenario
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike
from mimobench.options import argument_of
from mimobench.plugins.sweeps import require_sweep_size, values_of
from mimobench.training.conditions import condition_for
from mimobench.training.draws import Draws
from mimobench.training.slot_draws import SlotDraws
from mimobench.weights.base import Trainable

Ranges = dict[str, list[float | None]]
_LEFT_OUT = "none"


def read_ranges(vary: Mapping[str, Any]) -> Ranges:
    """Each value is a list, or text such as "4:12" or "15,20,none"."""
    numeric = [name for name, owners in PARAMETERS.items() if next(iter(owners.values())).metadata["kind"] is float]
    known = ["tx", "rx", "qam", "power_spread", *numeric, *map(argument_of, stage_fields().values())]
    ranges: Ranges = {}
    for spelling, given in vary.items():
        name = spelling.replace("-", "_")
        if name not in known:
            raise unknown_name("option to vary", spelling, known)
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        text = ",".join(map(str, given)) if is_list else str(given)
        ranges[name] = [_number(name, value) for value in values_of(name, text)]
    require_sweep_size(f"the training over {', '.join(ranges)}", math.prod(map(len, ranges.values())))
    return ranges


def _number(name: str, text: str) -> float | None:
    if text.lower() == _LEFT_OUT:
        return None
    try:
        number = float(text)
    except ValueError:
        raise MimobenchError(
            f"cannot read {name}={text:.40} to vary; give numbers, a range such as 4:12, or none"
        ) from None
    return int(number) if number.is_integer() else number


def ranges_as_texts(ranges: Ranges) -> list[str]:
    """As --vary takes them."""
    return [f"{name}={','.join(str(value).lower() for value in values)}" for name, values in ranges.items()]


def require_free_weights(ranges: Ranges, tied_to_size: bool, tied_to_modulation: bool) -> None:
    if tied_to_size and (sizes := ranges.keys() & {"tx", "rx"}):
        raise MimobenchError(f"this network's weights fit one size, so {min(sizes)} cannot vary; train for each size")
    if tied_to_modulation and "qam" in ranges:
        raise MimobenchError(
            "this network's weights fit one modulation, so qam cannot vary; set tied_to_modulation = False in its "
            "class if they fit any"
        )


def varied_draws(
    base: Draws | SlotDraws, ranges: Ranges, dataset: PathLike | None, channel: PathLike | None, options: dict[str, Any]
) -> tuple[Draws, ...]:
    """One for each combination of `ranges`. `base` are the draws of the other three arguments."""
    if not isinstance(base, Draws):
        raise MimobenchError("--vary applies to detectors, and a receiver trains on one kind of slot; leave it out")
    members = []
    for values in product(*ranges.values()):
        changes = options | dict(zip(ranges, values, strict=True))
        draws = condition_for(dataset, channel, base.snr_db, of_slots=False, **changes).training
        # The SNRs follow the modulation, so that its nearest points stay as many noise deviations apart.
        shift = round(10 * math.log10((draws.scenario.qam - 1) / (base.scenario.qam - 1)), 2)
        snr_db = (base.snr_db[0] + shift, base.snr_db[1] + shift)
        scenario = replace(draws.scenario, snr_db=snr_db)
        members.append(replace(draws, scenario=scenario, snr_db=snr_db, matrices=base.matrices))
    return tuple(members)


def sharing_weights(detector: Trainable, network: nn.Module, scenario: Scenario, device: str) -> nn.Module:
    """The detector's network for `scenario`, whose parameters are the very ones of `network`."""
    other = detector.build(scenario).to(device)
    try:
        other.load_state_dict(network.state_dict(keep_vars=True), assign=True)
    except RuntimeError as error:
        raise MimobenchError(
            f"the network for {scenario} has tensors of other shapes; keep what depends on the condition, such as "
            "the levels, in buffers with persistent=False"
        ) from error
    return other
