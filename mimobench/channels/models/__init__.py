"""The channel models, one file each."""

from collections.abc import Mapping
from dataclasses import fields

from mimobench.channels.models.base import ChannelModel
from mimobench.channels.models.correlated import Correlated
from mimobench.channels.models.rayleigh import Rayleigh
from mimobench.channels.models.rician import Rician
from mimobench.errors import MimobenchError, unknown_name
from mimobench.options import flag_of

MODELS: dict[str, type[ChannelModel]] = {model.name: model for model in (Rayleigh, Correlated, Rician)}
PARAMETERS = {entry.name: (name, entry) for name, model in MODELS.items() for entry in fields(model)}


def model_for(channel: str, parameters: Mapping[str, float]) -> ChannelModel | None:
    """None for a bank, which has matrices in place of a model."""
    if channel not in (*MODELS, "bank"):
        raise unknown_name("channel", channel, [*MODELS, "bank"])
    own = [entry.name for entry in fields(MODELS.get(channel, ChannelModel))]
    for name in parameters.keys() - own:
        if name not in PARAMETERS:
            raise unknown_name("argument", name, PARAMETERS)
        owner = PARAMETERS[name][0]
        raise MimobenchError(f"{flag_of(name)} applies to {owner} channels alone; add --channel {owner}")
    return MODELS[channel](**{name: float(value) for name, value in parameters.items()}) if channel in MODELS else None
