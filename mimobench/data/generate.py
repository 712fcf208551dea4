"""Make a frozen set by name, or a dataset of one's own."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mimobench.data.bank import Bank, open_bank
from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import DEFAULT_SET, frozen_set, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.data.writing import write_dataset, write_frozen
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, refuse_overwrite
from mimobench.signal.snr import SnrList


def generate(
    name: str | None = None,
    output: PathLike | None = None,
    *,
    channel: PathLike | None = None,
    rx: int | None = None,
    tx: int | None = None,
    qam: int | None = None,
    snr: SnrList | None = None,
    channels: int | None = None,
    vectors: int | None = None,
    seed: int | None = None,
    rho: float | None = None,
    csi_snr: float | None = None,
    noise: str | None = None,
    jobs: int | None = None,
    force: bool = False,
) -> Dataset:
    """Write a dataset to `output` (.h5, .zarr or .mat); a frozen set with no `output` goes to the cache.

    Any of the arguments from `channel` to `noise` makes the set one's own, starting from the recipe of `name`
    if that is given. `channel` is "rayleigh", "correlated", a shipped bank's name or a bank file.
    """
    given: dict[str, Any] = {"rx": rx, "tx": tx, "qam": qam, "snr_db": snr, "channels": channels, "vectors": vectors}
    given |= {"seed": seed, "rho": rho, "csi_snr_db": csi_snr, "noise": noise, "channel": channel}
    changes = {key: value for key, value in given.items() if value is not None}
    if not changes:
        entry = frozen_set(name or DEFAULT_SET)
        if output is None:
            return open_dataset(entry.name)
        refuse_overwrite(Path(output), force)
        write_frozen(entry, Path(output), jobs)
        return Dataset(Path(output))
    recipe, bank = _changed(frozen_set(name).recipe if name else Recipe(), changes)
    if output is None:
        raise MimobenchError("a dataset of your own needs a file; add -o FILE.h5, FILE.zarr or FILE.mat")
    path = Path(output)
    refuse_overwrite(path, force)
    if bank and path.exists() and path.samefile(bank.path):
        raise MimobenchError(f"the dataset would replace its own bank, {path}; choose another name with -o")
    write_dataset(recipe, path, f"unofficial-{path.stem}" if is_frozen_name(path.stem) else path.stem, bank, jobs)
    return Dataset(path)


def _changed(base: Recipe, changes: dict[str, Any]) -> tuple[Recipe, Bank | None]:
    channel = str(changes.pop("channel", base.bank or base.channel))
    cleared: dict[str, Any] = {"bank": None, "bank_digest": None, "bank_power": None}
    cleared["rho"] = base.rho if channel == "correlated" else None
    if channel in ("rayleigh", "correlated"):
        return replace(base, channel=channel, **cleared | changes), None
    bank = open_bank(channel)
    count, rx, tx = bank.shape
    if (changes.setdefault("rx", rx), changes.setdefault("tx", tx)) != (rx, tx):
        raise MimobenchError(f"the bank {bank.name} is {rx}x{tx}; leave out --rx and --tx, or import it with --users")
    if changes.setdefault("channels", count) > count:
        raise MimobenchError(
            f"the bank {bank.name} has {count} matrices; ask for no more --channels, and more --vectors"
        )
    origin: dict[str, Any] = {"bank": bank.name, "bank_digest": bank.digest, "bank_power": bank.mean_power}
    return replace(base, channel="bank", **cleared | origin | changes), bank
