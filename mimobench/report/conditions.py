"""What differs between results: the conditions of their datasets, and their detectors' parameters."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mimobench.channels.models import PARAMETERS
from mimobench.errors import MimobenchError
from mimobench.plugins.spec import Spec
from mimobench.scoring.results.result import Result

# These say how a condition was sampled, or follow from other fields.
_NO_CONDITIONS = (
    *("snr_db", "seed", "channels", "vectors"),
    *("bank_digest", "bank_power", "given_noise_var", "store_channels"),
)
_WORDS = {
    "tx": "{} users",
    "rx": "{} antennas",
    "qam": "{}-QAM",
    "mcs": "MCS {}",
    "prbs": "{} PRBs",
    "adc_bits": "{}-bit ADCs",
    "speed": "{} m/s",
    "csi_snr_db": "CSI SNR {} dB",
    "noise": "{} noise",
    "channel": "{}",
    "bank": "{}",
    "description": "{}",
}


def conditions_of(result: Result) -> dict[str, Any]:
    conditions = {name: value for name, value in result.recipe.as_dict().items() if name not in _NO_CONDITIONS}
    if result.recipe.slot:
        del conditions["qam"]
    if result.recipe.bank:
        del conditions["channel"]
    return conditions


def spec_of(result: Result) -> Spec:
    """A self-reported result may go by any name."""
    try:
        spec = Spec.parse(result.detector)
    except MimobenchError:
        return Spec(result.detector)
    return spec if str(spec) == result.detector else Spec(result.detector)


def differing(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """The keys whose values are not the same in all."""
    keys = dict.fromkeys(key for one in settings for key in one)
    return [key for key in keys if any(one.get(key) != settings[0].get(key) for one in settings)]


def differing_conditions(results: Sequence[Result]) -> list[str]:
    """Where the models differ, an option that has one value in all the models that have it says nothing more."""
    conditions = [conditions_of(result) for result in results]
    return [
        name
        for name in differing(conditions)
        if name not in PARAMETERS or len({one[name] for one in conditions if name in one}) > 1
    ]


def in_words(settings: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    values = {name: settings[name] for name in names if name in settings}
    return [
        _WORDS.get(name, f"{name} = {{}}").format(f"{value:g}" if isinstance(value, float) else value)
        for name, value in values.items()
    ]
