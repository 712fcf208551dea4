"""What a detector is trained on, and what is held out to validate it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from mimobench.channels.models import MODELS
from mimobench.channels.stages import take_stage_values
from mimobench.contract.scenario import scenario_of
from mimobench.data.bank import Bank, open_bank
from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import DEFAULT_SET, frozen_set, is_frozen_name
from mimobench.data.generate import bank_fields
from mimobench.data.recipe import Recipe
from mimobench.data.simulation import training_bank
from mimobench.data.writing import owners_of_channels
from mimobench.errors import MimobenchError
from mimobench.files import PathLike
from mimobench.signal.snr import SnrList, parse_snr
from mimobench.training.draws import Draws

MAX_BANK_BYTES = 4 << 30
_HELD_OUT_SHARE = 16


@dataclass(frozen=True)
class Condition:
    training: Draws
    validation: Draws
    bank_digest: str | None = None


def condition_for(
    dataset: PathLike | None, channel: PathLike | None = None, snr: SnrList | None = None, **changes: Any
) -> Condition:
    """The condition of `dataset`, from its recipe alone.

    It has Gaussian noise, and only the stages that a receiver knows of. `changes` are rx, tx, qam, power_spread, and
    the options of the model and of the stages.
    """
    base, snr_db, bank = training_recipe(dataset, channel, changes)
    if snr is not None:
        points = parse_snr(snr.replace(":", ",") if isinstance(snr, str) and snr.count(":") == 1 else snr)
        snr_db = points[0], points[-1]
    elif snr_db is None:
        raise MimobenchError("the training SNR depends on the channel and the modulation; give it as --snr LOW:HIGH")
    draws = Draws(replace(scenario_of(base), snr_db=snr_db), snr_db, stages=base.stages)
    return _from_bank(bank, draws) if bank else Condition(draws, draws)


def training_recipe(
    dataset: PathLike | None, channel: PathLike | None, changes: dict[str, Any]
) -> tuple[Recipe, tuple[float, float] | None, Bank | None]:
    """The recipe of `dataset` with no test bank in it, its training SNRs if they still apply, and its bank."""
    source = dataset or DEFAULT_SET
    if is_frozen_name(source):
        entry = frozen_set(str(source))
        base = entry.recipe
        snr_db = entry.train_snr_db
        default_channel = entry.train_bank or entry.recipe.channel
    else:
        base = open_dataset(source).recipe
        snr_db = (base.snr_db[0], base.snr_db[-1])
        default_channel = base.channel
    name = str(channel or default_channel)
    if name == "bank":
        raise MimobenchError(
            f"{source} was made from a bank, which is for testing; name a training bank with --channel"
        )
    parameters = {key: value for key, value in changes.items() if value is not None}
    stages = take_stage_values(parameters)
    names = {"rx": "rx", "tx": "tx", "qam": "qam", "power_spread": "power_spread_db"}
    fields = {field: parameters.pop(key) for key, field in names.items() if key in parameters}
    bank = None if name in MODELS else open_bank(training_bank(name) or name)
    if bank:
        fields |= bank_fields(
            bank, fields.get("rx"), fields.get("tx", base.tx if base.bank and base.tx <= bank.shape[2] else None)
        )
    recipe = base.with_model("bank" if bank else name, parameters, **fields)
    known = tuple(stage for stage in recipe.stages if stage.is_known)
    recipe = replace(recipe, noise="gaussian", stages=known).with_stages(stages)
    if bank and owners_of_channels(recipe, bank):
        raise MimobenchError(f"{bank.name} is a test bank; train on another, such as uma-nlos-64x32-train")
    return recipe, None if recipe.qam != base.qam or (channel and not dataset) else snr_db, bank


def _from_bank(bank: Bank, draws: Draws) -> Condition:
    count, rx, tx = bank.shape
    if 8 * count * rx * tx > MAX_BANK_BYTES:
        raise MimobenchError(f"{bank.name} is over the limit of 4 GiB for a training bank; import fewer drops")
    drops = np.unique(bank.drops)
    if len(drops) < 2:
        raise MimobenchError(f"{bank.name} has one drop, and one is held out for validation; import more drops")
    matrices = torch.from_numpy(bank.read(range(count))) / (rx * bank.power_of(tx)) ** 0.5
    held_out = torch.from_numpy(np.isin(bank.drops, drops[-max(1, len(drops) // _HELD_OUT_SHARE) :]))
    # Users can be dealt into new matrices only if each was scaled on its own.
    draws = replace(draws, matrices=matrices[~held_out], mix_users=bank.provenance["normalize"] in ("user", "band"))
    return Condition(draws, replace(draws, matrices=matrices[held_out]), bank.digest)
