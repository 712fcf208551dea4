"""Datasets of one's own that are made from their recipes when they are needed, and kept in the cache."""

import hashlib
import json
from contextlib import suppress

from mimobench.data.bank import Bank, open_bank, shipped_banks
from mimobench.data.catalogue import is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.data.writing import write_recipe
from mimobench.errors import MimobenchError
from mimobench.files import file_lock, scratch
from mimobench.version import __version__


def why_not_rebuildable(recipe: Recipe) -> str | None:
    """What a recipe needs besides itself and the package, if anything."""
    if recipe.description:
        return "it is a link that was made elsewhere"
    if recipe.bank and not (recipe.bank in shipped_banks() and open_bank(recipe.bank).digest == recipe.bank_digest):
        return f"it was made from the bank {recipe.bank}, which is not shipped"
    return None


def rebuilt(recipe: Recipe, name: str, bank: Bank | None = None) -> Dataset:
    """The dataset of `recipe`, under `name`. A bank that is not shipped must be given."""
    key = hashlib.sha256(json.dumps([__version__, recipe.as_dict()], sort_keys=True).encode()).hexdigest()
    path = scratch("rebuilt") / f"{key[:24]}.h5"
    if is_frozen_name(name):
        name = f"unofficial-{name}"
    with file_lock(path):
        dataset = None
        with suppress(MimobenchError):
            if path.exists():
                found = Dataset(path)
                try:
                    found.verify()
                finally:
                    found.close()
                dataset = found
        if dataset is None:
            if recipe.bank and bank is None:
                bank = open_bank(recipe.bank)
            write_recipe(recipe, path, name, bank)
            dataset = Dataset(path)
    if not dataset.official:
        dataset.name = name
    return dataset
