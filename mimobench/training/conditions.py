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
from mimobench.data.catalogue import DEFAULT_SET, DEFAULT_SLOT_SET, frozen_set, is_frozen_name
from mimobench.data.generate import bank_fields, slot_fields
from mimobench.data.recipe import Recipe
from mimobench.data.simulation import training_bank
from mimobench.data.slot_channels import slot_power_of
from mimobench.data.writing import owners_of_channels
from mimobench.errors import MimobenchError
from mimobench.files import PathLike
from mimobench.signal.snr import SnrList, parse_snr
from mimobench.slots.settings import SLOT_KEYS
from mimobench.training.draws import Draws
from mimobench.training.slot_draws import SlotDraws

MAX_BANK_BYTES = 4 << 30
_HELD_OUT_SHARE = 16


@dataclass(frozen=True)
class Condition:
    training: Any  # Draws, or for a receiver SlotDraws
    validation: Any
    bank_digest: str | None = None
    varied: tuple[Draws, ...] = ()  # if there are any, each step draws from one of them, and none from `training`


def condition_for(
    dataset: PathLike | None,
    channel: PathLike | None = None,
    snr: SnrList | None = None,
    *,
    of_slots: bool | None = None,
    **changes: Any,
) -> Condition:
    """The condition of `dataset`, from its recipe alone.

    It has Gaussian noise, and only the stages that a receiver knows of. `changes` are rx, tx, qam, power_spread, and
    the options of the model, the stages and the slot. With `of_slots=False`, a set of slots gives the flat channels of
    its elements. By default the condition is of the dataset's kind.
    """
    base, snr_db, bank = training_recipe(dataset, channel, changes, of_slots)
    if snr is not None:
        points = parse_snr(snr.replace(":", ",") if isinstance(snr, str) and snr.count(":") == 1 else snr)
        snr_db = points[0], points[-1]
    elif snr_db is None:
        raise MimobenchError("the training SNR depends on the channel and the modulation; give it as --snr LOW:HIGH")
    if base.slot:
        slots = SlotDraws(base, snr_db, bank)
        if not bank:
            return Condition(slots, slots)
        held_out = _held_out(bank)
        training, validation = (replace(slots, rows=np.flatnonzero(rows)) for rows in (~held_out, held_out))
        return Condition(training, validation, bank.digest)
    draws = Draws(replace(scenario_of(base), snr_db=snr_db), snr_db, stages=base.stages)
    return _from_bank(bank, draws) if bank else Condition(draws, draws)


def training_recipe(
    dataset: PathLike | None, channel: PathLike | None, changes: dict[str, Any], of_slots: bool | None = None
) -> tuple[Recipe, tuple[float, float] | None, Bank | None]:
    """The recipe of `dataset` with no test bank in it, its training SNRs if they still apply, and its bank."""
    source = dataset or (DEFAULT_SLOT_SET if of_slots else DEFAULT_SET)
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
    if of_slots and not base.slot:
        raise MimobenchError(
            f"a receiver trains on whole slots, and {source} has none; name a set such as {DEFAULT_SLOT_SET}"
        )
    if base.slot and of_slots is False:
        base = base.of_elements()
    layout = {key: parameters.pop(key) for key in SLOT_KEYS if key in parameters}
    fields |= slot_fields(base, None, layout, False, fields)
    bank = None if name in MODELS else open_bank(training_bank(name) or name)
    if bank:
        fields |= bank_fields(
            bank, fields.get("rx"), fields.get("tx", base.tx if base.bank and base.tx <= bank.shape[2] else None)
        )
    recipe = base.with_model("bank" if bank else name, parameters, **fields)
    known = tuple(stage for stage in recipe.stages if stage.is_known)
    recipe = replace(recipe, noise="gaussian", stages=known).with_stages(stages)
    recipe.require_plausible()
    if bank and recipe.slot:
        recipe = replace(recipe, bank_power=slot_power_of(bank, recipe))
    if bank and owners_of_channels(recipe, bank):
        raise MimobenchError(f"{bank.name} is a test bank; train on another, such as uma-nlos-64x32-train")
    return recipe, None if recipe.qam != base.qam or (channel and not dataset) else snr_db, bank


def _held_out(bank: Bank) -> np.ndarray:
    """Whether each of its rows is for validation."""
    drops = np.unique(bank.drops)
    if len(drops) < 2:
        raise MimobenchError(f"{bank.name} has one drop, and one is held out for validation; import more drops")
    return np.isin(bank.drops, drops[-max(1, len(drops) // _HELD_OUT_SHARE) :])


def _from_bank(bank: Bank, draws: Draws) -> Condition:
    count, rx, tx = bank.shape
    if 8 * count * rx * tx > MAX_BANK_BYTES:
        raise MimobenchError(f"{bank.name} is over the limit of 4 GiB for a training bank; import fewer drops")
    held_out = torch.from_numpy(_held_out(bank))
    matrices = torch.from_numpy(bank.read(range(count))) / (rx * bank.power_of(tx)) ** 0.5
    # Users can be dealt into new matrices only if each was scaled on its own.
    draws = replace(draws, matrices=matrices[~held_out], mix_users=bank.provenance["normalize"] in ("user", "band"))
    return Condition(draws, replace(draws, matrices=matrices[held_out]), bank.digest)
