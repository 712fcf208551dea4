"""Make a frozen set by name, or a dataset of one's own."""

from dataclasses import replace
from typing import Any

from mimobench.channels.models import MODELS
from mimobench.channels.stages import take_stage_values
from mimobench.data.bank import Bank, open_bank
from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import DEFAULT_SET, frozen_set, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.data.slot_channels import slot_power_of
from mimobench.data.writing import write_frozen, write_recipe
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path, refuse_overwrite
from mimobench.options import flag_of
from mimobench.progress import log
from mimobench.signal.snr import SnrList, parse_snr
from mimobench.slots.settings import SLOT_KEYS, SlotSettings

_FIRST_SLOTS = Recipe(rx=16, tx=8, slot=SlotSettings())
_FOLLOW_FROM_THE_SLOT = {"channels": "--slots", "vectors": "--prbs", "qam": "--mcs"}
# The arguments that set a field of the recipe as they are.
_FIELDS = {name: name for name in ("rx", "tx", "qam", "channels", "vectors", "seed", "noise")}
_FIELDS |= {"snr": "snr_db", "power_spread": "power_spread_db"}


def generate(
    name: str | None = None,
    output: PathLike | None = None,
    *,
    channel: PathLike | None = None,
    rx: int | None = None,
    tx: int | None = None,
    qam: int | str | None = None,
    snr: SnrList | None = None,
    ebn0: SnrList | None = None,
    channels: int | None = None,
    vectors: int | None = None,
    seed: int | None = None,
    rho: float | None = None,
    power_spread: float | None = None,
    csi_snr: float | None = None,
    noise: str | None = None,
    jobs: int | None = None,
    force: bool = False,
    slots: int | None = None,
    store_channels: bool = False,
    **model: Any,
) -> Dataset:
    """Write a dataset to `output` (.h5, .zarr or .mat); a frozen set with no `output` goes to the cache.

    Any of the arguments from `channel` to `noise` makes the set one's own, starting from the recipe of `name`
    if that is given. `channel` is a model such as "uma", a shipped bank's name or a bank file. The options of
    the models and the stages, such as `k_factor` and `array`, are arguments too. `slots` makes so many whole 5G
    slots, which the arguments `prbs`, `mcs`, `mcs_table` and `dmrs` lay out.
    """
    given: dict[str, Any] = {"channel": channel, "rx": rx, "tx": tx, "qam": qam, "snr": snr, "ebn0": ebn0}
    given |= {"channels": channels, "vectors": vectors, "seed": seed, "rho": rho, "power_spread": power_spread}
    given |= {"csi_snr": csi_snr, "noise": noise, "slots": slots, "store_channels": store_channels}
    own = own_recipe(name, given | model)
    if own is None:
        entry = frozen_set(name or DEFAULT_SET)
        if output is None:
            return open_dataset(entry.name)
        path = local_path(output)
        refuse_overwrite(path, force)
        write_frozen(entry, path, jobs)
        return Dataset(path)
    recipe, bank = own
    if output is None:
        raise MimobenchError("a dataset of your own needs a file; add -o FILE.h5, FILE.zarr or FILE.mat")
    path = local_path(output)
    refuse_overwrite(path, force, [bank])
    if bank and recipe.slot and bank.grid is None:
        log.warning(
            "Note: the bank %s has no axes of time and frequency, so each channel holds for a whole slot; "
            "`mimobench import --keep-grid` keeps them.",
            bank.name,
        )
    write_recipe(recipe, path, f"unofficial-{path.stem}" if is_frozen_name(path.stem) else path.stem, bank, jobs)
    dataset = Dataset(path)
    if dataset.test_channels_of:
        log.warning(
            "Note: %s holds test matrices, those of %s, so never train or tune on it. For training data use "
            "mimobench.training_data, or %s.",
            *(path, dataset.test_channels_of, "a training bank" if bank else "another --seed"),
        )
    return dataset


def own_recipe(name: str | None, arguments: dict[str, Any]) -> tuple[Recipe, Bank | None] | None:
    """The recipe that these arguments of `generate` ask for, and its bank. None if they change nothing."""
    parameters = {key: value for key, value in arguments.items() if value is not None}
    channel = parameters.pop("channel", None)
    ebn0 = parameters.pop("ebn0", None)
    slots = parameters.pop("slots", None)
    store_channels = parameters.pop("store_channels", False)
    changes = {field: parameters.pop(key) for key, field in _FIELDS.items() if key in parameters}
    stages = take_stage_values(parameters)
    layout = {key: parameters.pop(key) for key in SLOT_KEYS if key in parameters}
    base = frozen_set(name).recipe if name else Recipe() if slots is None else _FIRST_SLOTS
    changes |= slot_fields(base, slots, layout, store_channels, changes)
    if not (changes or parameters or stages or channel or ebn0 is not None):
        return None
    recipe, bank = _changed(base, channel, parameters, changes)
    recipe = recipe.with_stages(stages)
    recipe.require_plausible()
    if bank and recipe.slot:
        recipe = replace(recipe, bank_power=slot_power_of(bank, recipe))
    if ebn0 is not None:
        if "snr_db" in changes:
            raise MimobenchError("--snr and --ebn0 both give the points; keep one")
        offset = recipe.snr_over_ebn0_db()
        recipe = replace(recipe, snr_db=tuple(round(point + offset, 4) for point in parse_snr(ebn0)))
    return recipe, bank


def slot_fields(
    base: Recipe, slots: int | None, layout: dict[str, Any], store_channels: bool, changes: dict[str, Any]
) -> dict[str, Any]:
    """The fields of a recipe that the options of slots change."""
    if slots is None and not base.slot:
        if layout or store_channels:
            flag = flag_of(min(layout, default="store_channels"))
            raise MimobenchError(
                f"{flag} applies to whole slots alone; add --slots or name a set of them, or leave it out"
            )
        return {}
    if refused := changes.keys() & _FOLLOW_FROM_THE_SLOT.keys():
        name = min(refused)
        raise MimobenchError(f"--{name} does not apply to whole slots; give {_FOLLOW_FROM_THE_SLOT[name]} in its place")
    fields: dict[str, Any] = {}
    if layout or not base.slot:
        fields["slot"] = replace(base.slot or SlotSettings(), **layout)
    if slots is not None:
        fields["channels"] = slots
    if store_channels:
        fields["store_channels"] = True
    return fields


def _changed(
    base: Recipe, channel: PathLike | None, parameters: dict[str, Any], changes: dict[str, Any]
) -> tuple[Recipe, Bank | None]:
    source = str(channel or base.bank or base.channel)
    if source in MODELS:
        return base.with_model(source, parameters, **changes), None
    bank = open_bank(source)
    changes |= bank_fields(bank, changes.get("rx"), changes.get("tx"))
    if changes.setdefault("channels", bank.shape[0]) > bank.shape[0]:
        fewer = "--slots" if base.slot or "slot" in changes else "--channels, and more --vectors"
        raise MimobenchError(f"the bank {bank.name} has {bank.shape[0]} matrices; ask for no more {fewer}")
    return base.with_model("bank", parameters, **changes), bank


def bank_fields(bank: Bank, rx: int | None, tx: int | None) -> dict[str, Any]:
    """The fields of a recipe that takes the first `tx` users of each matrix of `bank`."""
    _, antennas, users = bank.shape
    tx = users if tx is None else tx
    if rx not in (None, antennas) or not 1 <= tx <= users:
        raise MimobenchError(
            f"the bank {bank.name} is {antennas}x{users}; leave out --rx, and keep --tx to 1 to {users}"
        )
    return {"rx": antennas, "tx": tx, "bank": bank.name, "bank_digest": bank.digest, "bank_power": bank.power_of(tx)}
