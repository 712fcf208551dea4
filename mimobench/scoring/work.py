"""Do tasks, inside a worker."""

import hashlib
import math
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mimobench.data.blocks import Block, block_checksum, make_block
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.data.writing import shipped_bank_of
from mimobench.detectors.classical.bound import InterferenceFreeBound
from mimobench.errors import MimobenchError
from mimobench.plugins.answers import ask
from mimobench.plugins.checks import CHANNELS, VECTORS, run_checks
from mimobench.plugins.contract import Detector, Observation
from mimobench.plugins.devices import require_device
from mimobench.scoring.counts import count_errors
from mimobench.scoring.describing import describe, instantiate, scenario_of
from mimobench.scoring.tasks import Check, Describe, Measure, Outcome, Score, Subject, Task
from mimobench.scoring.timing import measure
from mimobench.signal.qam import Qam
from mimobench.signal.snr import from_decibels

_prepared: dict[Any, Detector] = {}
_bank = lru_cache(1)(shipped_bank_of)
_dataset = lru_cache(1)(lambda path, changed: Dataset(path))


def perform(task: Task) -> Any:
    if isinstance(task, Describe):
        if task.device:
            require_device(task.device)
        return describe(task.subject, instantiate(task.subject), task.recipe)
    if isinstance(task, Measure):
        return measure(task)
    return _check(task) if isinstance(task, Check) else _score(task)


def observation(
    recipe: Recipe, block: Block, snr_db: float, channels: slice, device: str = "cpu", **fields: Any
) -> Observation:
    """Copies of the data, so that a detector cannot spoil them, at the scale E|H_ij|^2 = 1/Nr."""
    point, power = recipe.snr_db.index(snr_db), recipe.entry_power * recipe.rx if recipe.bank else 1.0
    y, H = (torch.tensor(array[channels], device=device) for array in (block["y"][point], block["H"]))
    if not math.isclose(power, 1):
        y, H = y / math.sqrt(power), H / math.sqrt(power)
    noise_var = recipe.noise_var[point] / power + fields.pop("extra_noise", 0.0)
    constellation = torch.tensor(Qam(recipe.qam).points, device=device)
    return Observation(y=y, H=H, noise_var=noise_var, constellation=constellation, **fields)


def _new_detector(subject: Subject, recipe: Recipe, device: str) -> Detector:
    detector = instantiate(subject)
    detector.prepare(scenario_of(recipe), device)
    return detector


def _check(task: Check) -> dict[str, str | None]:
    recipe = task.recipe
    block = task.block | {"y": task.block["y"][:, :, :VECTORS]}
    obs = observation(recipe, block, recipe.snr_db[0], slice(0, CHANNELS), seed=1)
    other = observation(recipe, block, recipe.snr_db[-1], slice(CHANNELS, 2 * CHANNELS), seed=1)
    return run_checks(lambda: _new_detector(task.subject, recipe, "cpu"), obs, other)


def _detector_for(task: Score) -> Detector:
    key = (task.identity, task.subject.pickled, scenario_of(task.recipe), task.device)
    if key not in _prepared:
        _prepared.clear()
        require_device(task.device)
        if describe(task.subject, instantiate(task.subject), task.recipe, with_cost=False).identity != task.identity:
            raise MimobenchError(
                f"a worker has other code or weights for {task.subject.name} than this run began with; "
                "install the same versions everywhere, and run it again"
            )
        _prepared[key] = _new_detector(task.subject, task.recipe, task.device)
    return _prepared[key]


@lru_cache(2)
def _block(recipe: Recipe, index: int, path: Path | None, checksum: bytes) -> Block:
    if path:
        dataset = _dataset(path, path.stat().st_mtime_ns)
        if dataset.checksum(index) != checksum:
            raise MimobenchError(f"{path} was replaced during the run; run it again")
        return dataset.block(index)
    block = make_block(recipe, index, _bank(recipe))
    if block_checksum(block) != checksum:
        raise MimobenchError("a worker rebuilt a block with other contents; install the same mimobench everywhere")
    return block


def _score(task: Score) -> Outcome:
    recipe, unit, qam, first = task.recipe, task.unit, Qam(task.recipe.qam), slice(task.unit.channels)
    detector, block = _detector_for(task), task.block or _block(recipe, unit.block, task.path, task.checksum)
    sent, search = block["symbols"][first], None
    if type(detector) is InterferenceFreeBound:
        arrays = (
            block["y"][recipe.snr_db.index(unit.snr_db)][first],
            block.get("H_true", block["H"])[first],
            qam.points[sent],
        )
        estimates = detector.given_truth(*(torch.tensor(array, dtype=torch.complex128) for array in arrays)).numpy()
    else:
        seed = int.from_bytes(hashlib.sha256(task.checksum + repr(unit.snr_db).encode()).digest()[:4], "little") >> 1
        told = task.csi_aware and recipe.csi_snr_db is not None
        extra_noise = recipe.tx / recipe.rx / from_decibels(recipe.csi_snr_db or 0) if told else 0.0
        obs = observation(recipe, block, unit.snr_db, first, task.device, seed=seed, extra_noise=extra_noise)
        estimates, search = ask(detector, obs)
    certified = np.asarray(search.certified, bool) if search else None
    drops = block["drop"][first] if "drop" in block else None
    counts = count_errors(qam.nearest(estimates), sent, recipe.block_range(unit.block)[first], drops, certified)
    return Outcome(counts, search is not None, search.multiplications if search else None)
