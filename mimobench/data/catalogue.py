"""The frozen sets, one TOML file each in datasets/."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from mimobench.channels.models.ray_model import RayModel
from mimobench.channels.models.urban import UrbanModel
from mimobench.data.bank import shipped_banks
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import read_toml, shipped

DEFAULT_SET = "rayleigh-64x32-qam16"
DEFAULT_SLOT_SET = "slot-uma-16x8-mcs14"
SUITES = ("paper", "hard", "coded", "adc", "wide", "slot")


@dataclass(frozen=True, kw_only=True)
class FrozenSet:
    name: str  # with @VERSION from version 2 on
    version: int
    description: str
    digest: str
    suite: str = "paper"
    measure: str = "ser"
    target: float
    target_ser: float  # the target when it is scored by SER, whatever its own measure
    recipe: Recipe
    train_snr_db: tuple[float, float]
    train_bank: str | None = None
    mirrors: tuple[str, ...] = ()

    @property
    def shipped_train_bank(self) -> str:
        """A training bank that needs nothing to be installed: its own, or else that of urban macro."""
        return self.train_bank if self.train_bank in shipped_banks() else "uma-nlos-64x32-train"


@cache
def catalogue() -> dict[str, FrozenSet]:
    entries = {}
    for path in sorted(shipped("datasets").glob("*.toml")):
        fields = {key: tuple(value) if isinstance(value, list) else value for key, value in read_toml(path).items()}
        recipe = Recipe.from_dict(fields.pop("recipe"))  # type: ignore[arg-type]
        fields.setdefault("target", fields["target_ser"])
        entries[path.stem] = FrozenSet(name=path.stem, recipe=recipe, **fields)  # type: ignore[arg-type]
    families = ("rayleigh", "correlated", "uma", "umi")

    def place(entry: FrozenSet) -> tuple[int, int, int, str]:
        family = entry.name.removeprefix("coded-").split("-")[0]
        rank = families.index(family) if family in families else len(families)
        return SUITES.index(entry.suite), rank, entry.recipe.rx, entry.name

    return {entry.name: entry for entry in sorted(entries.values(), key=place)}


def expand_suites(names: Iterable[str]) -> list[str]:
    """`names`, with each suite and "all" replaced by its sets."""
    members = {
        suite: [name for name, entry in catalogue().items() if suite in (entry.suite, "all")]
        for suite in (*SUITES, "all")
    }
    return list(dict.fromkeys(member for name in names for member in members.get(name, [name])))


def is_frozen_name(name: object) -> bool:
    return isinstance(name, str) and name.removesuffix("@1") in catalogue()


def frozen_set(name: str) -> FrozenSet:
    """A name without a version always means version 1."""
    if not is_frozen_name(name):
        if name in (*SUITES, "all"):
            raise MimobenchError(f"'{name}' is a suite, and one set is wanted here; `mimobench list` shows its sets")
        raise unknown_name("dataset", name, [*catalogue(), *SUITES], "`mimobench list` shows the frozen sets.")
    return catalogue()[name.removesuffix("@1")]


def frozen_set_with(digest: str) -> FrozenSet | None:
    return next((entry for entry in catalogue().values() if entry.digest == digest), None)


def sets_sharing_channels(recipe: Recipe) -> list[str]:
    """The frozen sets whose matrices come from the bank or the random numbers that `recipe` uses."""

    def origin(other: Recipe) -> object:
        # A seed gives a user the same rays whatever the array and the count of users, and in UMi as in UMa.
        if isinstance(other.model, UrbanModel):
            return other.seed, "urban"
        if isinstance(other.model, RayModel):
            return other.seed, other.channel
        return other.bank_digest or (other.seed, other.rx, other.tx)

    return [name for name, entry in catalogue().items() if origin(entry.recipe) == origin(recipe)]
