"""The frozen sets, one TOML file each in datasets/."""

from dataclasses import dataclass
from functools import cache

from mimobench.data.recipe import Recipe
from mimobench.errors import unknown_name
from mimobench.files import read_toml, shipped

DEFAULT_SET = "rayleigh-64x32-qam16"


@dataclass(frozen=True, kw_only=True)
class FrozenSet:
    name: str  # with @VERSION from version 2 on
    version: int
    description: str
    digest: str
    target_ser: float
    recipe: Recipe
    train_snr_db: tuple[float, float]
    train_bank: str | None = None
    mirrors: tuple[str, ...] = ()


@cache
def catalogue() -> dict[str, FrozenSet]:
    entries = {}
    for path in sorted(shipped("datasets").glob("*.toml")):
        fields = {key: tuple(value) if isinstance(value, list) else value for key, value in read_toml(path).items()}
        recipe = Recipe(**fields.pop("recipe"))  # type: ignore[arg-type]
        entries[path.stem] = FrozenSet(name=path.stem, recipe=recipe, **fields)  # type: ignore[arg-type]
    families = ("rayleigh", "correlated", "uma", "umi")

    def place(entry: FrozenSet) -> tuple[int, int, str]:
        family = entry.name.split("-")[0]
        return families.index(family) if family in families else len(families), entry.recipe.rx, entry.name

    return {entry.name: entry for entry in sorted(entries.values(), key=place)}


def is_frozen_name(name: object) -> bool:
    return isinstance(name, str) and name.removesuffix("@1") in catalogue()


def frozen_set(name: str) -> FrozenSet:
    """A name without a version always means version 1."""
    if not is_frozen_name(name):
        raise unknown_name("dataset", name, catalogue(), "`mimobench list` shows the frozen sets.")
    return catalogue()[name.removesuffix("@1")]


def frozen_set_with(digest: str) -> FrozenSet | None:
    return next((entry for entry in catalogue().values() if entry.digest == digest), None)
