"""What a detector is trained on, and what is held out to validate it."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from mimobench.data.bank import Bank, open_bank
from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import DEFAULT_SET, catalogue, frozen_set, is_frozen_name
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.files import PathLike
from mimobench.plugins.contract import Scenario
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
    dataset: PathLike | None,
    channel: PathLike | None,
    sizes: dict[str, int | None],
    rho: float | None,
    snr: SnrList | None,
) -> Condition:
    """The condition of `dataset`, from its recipe alone, with any changes: always with exact CSI and Gaussian noise."""
    source = dataset or DEFAULT_SET
    if is_frozen_name(source):
        entry = frozen_set(str(source))
        recipe, snr_db, default_channel = entry.recipe, entry.train_snr_db, entry.train_bank or entry.recipe.channel
    else:
        recipe = open_dataset(source).recipe
        snr_db, default_channel = (recipe.snr_db[0], recipe.snr_db[-1]), recipe.channel
    name = str(channel or default_channel)
    if name == "bank":
        raise MimobenchError(
            f"{source} was made from a bank, which is for testing; name a training bank with --channel"
        )
    given = {key: value for key, value in sizes.items() if value is not None}
    qam = given.get("qam", recipe.qam)
    if snr is not None:
        points = parse_snr(snr.replace(":", ",") if isinstance(snr, str) and snr.count(":") == 1 else snr)
        snr_db = points[0], points[-1]
    elif qam != recipe.qam or (channel and not dataset):
        raise MimobenchError("the training SNR depends on the channel and the modulation; give it as --snr LOW:HIGH")
    if name not in ("rayleigh", "correlated"):
        return _from_bank(open_bank(name), given, qam, snr_db)
    rho = recipe.rho if rho is None and name == "correlated" else rho
    checked = Recipe(channel=name, rx=given.get("rx", recipe.rx), tx=given.get("tx", recipe.tx), qam=qam, rho=rho)
    draws = Draws(Scenario(rx=checked.rx, tx=checked.tx, qam=qam, channel=name, rho=checked.rho or 0.0), snr_db)
    return Condition(draws, draws)


def _from_bank(bank: Bank, given: dict[str, int], qam: int, snr_db: tuple[float, float]) -> Condition:
    count, rx, tx = bank.shape
    if bank.provenance.get("role") == "test" or any(e.recipe.bank_digest == bank.digest for e in catalogue().values()):
        raise MimobenchError(f"{bank.name} is a test bank; train on another, such as uma-nlos-64x32-train")
    if (given.get("rx", rx), given.get("tx", tx)) != (rx, tx):
        raise MimobenchError(f"the bank {bank.name} is {rx}x{tx}; leave out --rx and --tx")
    if 8 * count * rx * tx > MAX_BANK_BYTES:
        raise MimobenchError(f"{bank.name} is over the limit of 4 GiB for a training bank; import fewer drops")
    drops = np.unique(bank.drops)
    if len(drops) < 2:
        raise MimobenchError(f"{bank.name} has one drop, and one is held out for validation; import more drops")
    matrices = torch.from_numpy(bank.read(range(count))) / (rx * bank.mean_power) ** 0.5
    held_out = torch.from_numpy(np.isin(bank.drops, drops[-max(1, len(drops) // _HELD_OUT_SHARE) :]))
    scenario = Scenario(rx=rx, tx=tx, qam=Recipe(qam=qam).qam, channel="bank", bank=bank.name)
    # Users can be dealt into new matrices only if each was scaled on its own.
    draws = Draws(scenario, snr_db, matrices[~held_out], mix_users=bank.provenance["normalize"] == "user")
    return Condition(draws, replace(draws, matrices=matrices[held_out]), bank.digest)
