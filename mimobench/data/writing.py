"""Write a dataset from its recipe, a few blocks at a time."""

import json
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from mimobench.data.bank import Bank, open_bank
from mimobench.data.blocks import CHECKSUM_BYTES, Block, block_checksum, content_digest, make_block
from mimobench.data.catalogue import FrozenSet, sets_sharing_channels
from mimobench.data.dataset import FORMAT
from mimobench.data.recipe import Recipe
from mimobench.data.stores import writer_for
from mimobench.data.stores.zarr_store import is_zarr
from mimobench.errors import MimobenchError
from mimobench.files import atomic_write, deferring_interrupts, require_space
from mimobench.machine import available_cores
from mimobench.progress import progress_bar

_USEFUL_THREADS = 4


def shipped_bank_of(recipe: Recipe) -> Bank | None:
    return open_bank(recipe.bank) if recipe.bank else None


def owners_of_channels(recipe: Recipe, bank: Bank | None) -> str:
    """Whose test matrices a set of one's own would hold, if anyone's."""
    own_test_bank = f"the test bank {bank.name}" if bank and bank.provenance.get("role") == "test" else ""
    return ", ".join(sets_sharing_channels(recipe)) or own_test_bank


def write_frozen(entry: FrozenSet, path: Path, jobs: int | None = None) -> None:
    write_recipe(entry.recipe, path, entry.name, shipped_bank_of(entry.recipe), jobs, entry)


def write_recipe(
    recipe: Recipe, path: Path, name: str, bank: Bank | None, jobs: int | None = None, frozen: FrozenSet | None = None
) -> None:
    owners = "" if frozen else owners_of_channels(recipe, bank)
    write_blocks(recipe, path, name, _blocks(recipe, bank, jobs), frozen, owners)


def write_blocks(
    recipe: Recipe,
    path: Path,
    name: str,
    source: Generator[tuple[Block, bytes], None, None],
    frozen: FrozenSet | None = None,
    owners: str = "",
) -> None:
    """`source` gives each block with its checksum. `owners` are the test sets whose matrices they hold."""
    create = writer_for(path)
    if path.is_dir() and not (is_zarr(path) and path.suffix.lower() == ".zarr"):
        raise MimobenchError(f"{path} is a folder that mimobench did not write; choose another name")
    require_space(path, recipe.file_bytes)
    checksums = []
    with (
        deferring_interrupts() as stop_if_interrupted,
        atomic_write(path) as partial,
        create(partial, recipe) as writer,
        progress_bar(name) as show,
        closing(source) as blocks,
    ):
        for index, (block, checksum) in enumerate(blocks):
            stop_if_interrupted()
            for array, values in block.items():
                writer.write(array, recipe.block_range(index), values)
            checksums.append(checksum)
            show((index + 1) / recipe.blocks)
        digest = content_digest(recipe, checksums)
        if frozen and digest != frozen.digest:
            raise MimobenchError(
                f"{name} came out with digest {digest[:12]}, not {frozen.digest[:12]}, so it was not kept; "
                "reinstall mimobench, and report this machine's processor and NumPy version if it happens again"
            )
        table = np.frombuffer(b"".join(checksums), np.uint8).reshape(-1, CHECKSUM_BYTES)
        attributes: dict[str, str | int] = {
            "name": name,
            "version": frozen.version if frozen else 0,
            "recipe": json.dumps(recipe.as_dict(), sort_keys=True),
            "digest": digest,
            "format_version": recipe.format_version,
            "format": FORMAT,
        }
        if owners:
            attributes["test_channels_of"] = owners
        writer.finish(recipe.constants | {"checksums": table}, attributes)


def _blocks(recipe: Recipe, bank: Bank | None, jobs: int | None) -> Generator[tuple[Block, bytes], None, None]:
    def make(index: int) -> tuple[Block, bytes]:
        block = make_block(recipe, index, bank)
        return block, block_checksum(block)

    jobs = jobs or (1 if recipe.has_wide_slots else min(available_cores(), _USEFUL_THREADS))
    ahead: deque[Future[tuple[Block, bytes]]] = deque()
    with ThreadPoolExecutor(jobs) as pool:
        for index in range(recipe.blocks):
            ahead.append(pool.submit(make, index))
            if len(ahead) > jobs:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
