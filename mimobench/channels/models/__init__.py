"""The channel models, one file each."""

from collections.abc import Mapping
from dataclasses import Field, fields
from typing import Any

from mimobench.channels.models.base import ChannelModel
from mimobench.channels.models.cdl import CDL
from mimobench.channels.models.correlated import Correlated
from mimobench.channels.models.rayleigh import Rayleigh
from mimobench.channels.models.rician import Rician
from mimobench.channels.models.tdl import TDL
from mimobench.channels.models.uma import UMa
from mimobench.channels.models.umi import UMi
from mimobench.errors import MimobenchError, unknown_name
from mimobench.options import flag_of

MODELS: dict[str, type[ChannelModel]] = {
    model.name: model for model in (Rayleigh, Correlated, Rician, UMa, UMi, CDL, TDL)
}


def _fields_by_option() -> dict[str, dict[str, Field[Any]]]:
    options: dict[str, dict[str, Field[Any]]] = {}
    for name, model in MODELS.items():
        for entry in fields(model):
            options.setdefault(entry.name, {})[name] = entry
    return options


# For each option, its field in each model that has it.
PARAMETERS = _fields_by_option()


def model_for(channel: str, parameters: Mapping[str, Any]) -> ChannelModel | None:
    """None for a bank, which has matrices in place of a model."""
    if channel not in (*MODELS, "bank"):
        raise unknown_name("channel", channel, [*MODELS, "bank"])
    given = {name: _checked(channel, name, value) for name, value in parameters.items() if value is not None}
    return MODELS[channel](**given) if channel in MODELS else None


def _checked(channel: str, name: str, value: Any) -> Any:
    """The value of one of this model's options, as a float if the option is a number."""
    if name not in PARAMETERS:
        raise unknown_name("argument", name, PARAMETERS)
    owners = PARAMETERS[name]
    if channel not in owners:
        raise MimobenchError(
            f"{flag_of(name)} does not apply to {channel} channels; leave it out, or add --channel {'|'.join(owners)}"
        )
    if owners[channel].metadata["kind"] is not float:
        return value
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise MimobenchError(f"cannot read {flag_of(name)} {value!r:.40}; give one number") from None
