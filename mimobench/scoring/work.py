"""Do tasks, inside a worker."""

import hashlib
import math
import time
from contextlib import nullcontext
from dataclasses import replace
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
from mimobench.plugins.answers import ask, ask_soft
from mimobench.plugins.checks import CHANNELS, VECTORS, run_checks
from mimobench.plugins.contract import Detector, Observation, gives_decisions, gives_llrs
from mimobench.plugins.devices import require_device
from mimobench.plugins.identity import package_folder, parameter_paths
from mimobench.plugins.labels import llr_mistake
from mimobench.plugins.reads import files_under, is_file_state, reads
from mimobench.plugins.registry import entry_point
from mimobench.plugins.scenario import scenario_of
from mimobench.running.subjects import Stale, Subject
from mimobench.scoring.describing import describe, instantiate
from mimobench.scoring.tasks import Check, Describe, Description, Outcome, Score, Scored, Unit
from mimobench.signal.qam import Qam
from mimobench.signal.snr import from_decibels

_JITTER = 2.0**-21
_prepared: dict[Any, Detector] = {}
_bank = lru_cache(1)(shipped_bank_of)
_points = lru_cache(1)(lambda order: Qam(order).points)
_dataset = lru_cache(1)(lambda path, changed: Dataset(path))


def observation(
    recipe: Recipe, block: Block, snr_db: float, channels: slice, device: str = "cpu", **fields: Any
) -> Observation:
    """Copies of the data, so that a detector cannot spoil them, at the scale E|H_ij|^2 = 1/Nr."""
    point, power = recipe.snr_db.index(snr_db), recipe.entry_power * recipe.rx if recipe.bank else 1.0
    y, H = (
        torch.from_numpy(np.array(array[channels], order="C")).to(device) for array in (block["y"][point], block["H"])
    )
    if not math.isclose(power, 1):
        y, H = y / math.sqrt(power), H / math.sqrt(power)
    noise_var = recipe.noise_var[point] / power + fields.pop("extra_noise", 0.0)
    constellation = torch.tensor(_points(recipe.qam), device=device)
    return Observation(y=y, H=H, noise_var=noise_var, constellation=constellation, **fields)


def _is_watched(task: Describe | Score) -> bool:
    """A built-in detector reads only its weights, which its identity covers. An object's work is never reused."""
    return task.watched and task.subject.spec is not None and not task.subject.built_in


def _watching(task: Describe | Score) -> Any:
    spec = task.subject.spec
    if not (spec and _is_watched(task)):
        return nullcontext()
    return reads().watching("" if spec.file else entry_point(spec.name).module.partition(".")[0])


def _require_current(task: Describe | Score) -> None:
    if _is_watched(task) and reads().changed():
        raise Stale


def _root(subject: Subject) -> Path:
    """Files under a one-file plug-in's folder go by their names there, which are the same on every machine."""
    return subject.spec.file.resolve().parent if subject.spec and subject.spec.file else Path()


def _reads_of(task: Describe | Score) -> dict[str, str]:
    root, states = _root(task.subject), reads().states if _is_watched(task) else {}
    return {
        (path.relative_to(root) if path.is_relative_to(root) else path).as_posix(): state
        for path, state in states.items()
    }


def _load(task: Describe | Score) -> Detector:
    detector = instantiate(task.subject)
    if _is_watched(task):
        folders = [
            path for path in (*parameter_paths(detector).values(), package_folder(detector)) if path and path.is_dir()
        ]
        reads().add(path for folder in folders for path in files_under(folder.resolve()))
    return detector


def describe_task(task: Describe) -> Description:
    if task.device:
        require_device(task.device)
    # Each run begins here, and must not meet a detector that an earlier one prepared.
    _prepared.clear()
    _require_current(task)
    with _watching(task):
        detector = _load(task)
        description = describe(task.subject, detector, task.recipe)
        if (
            _is_watched(task)
            and task.recipe
            and not description.declined
            and task.subject.spec
            and task.subject.spec.file
        ):
            # What it loads must be known before it is sent to a cluster or copied into an entry.
            detector.prepare(scenario_of(task.recipe), task.device or "cpu")
            _remember(_key(task.subject, description.identity, task.recipe, task.device or "cpu"), detector)
    states, root = _reads_of(task), _root(task.subject)
    beside = {
        name: str(root / name)
        for name, state in states.items()
        if is_file_state(state) and not Path(name).is_absolute()
    }
    return replace(description, files=beside | description.files, reads=states, root=str(root))


def check_task(task: Check) -> dict[str, str | None]:
    recipe, halves = task.recipe, (slice(0, CHANNELS), slice(CHANNELS, 2 * CHANNELS))
    block = task.block | {"y": task.block["y"][:, :, :VECTORS]}
    obs, other = (
        observation(recipe, block, snr_db, half, seed=1) for snr_db, half in zip(recipe.snr_db, halves, strict=True)
    )

    def make() -> Detector:
        detector = instantiate(task.subject)
        detector.prepare(scenario_of(recipe), "cpu")
        return detector

    return run_checks(make, obs, other, block["symbols"][halves[1], :VECTORS], scenario_of(recipe))


def _key(subject: Subject, identity: str, recipe: Recipe, device: str) -> Any:
    return identity, subject.name, subject.pickled, scenario_of(recipe), device


def _remember(key: Any, detector: Detector) -> None:
    _prepared.clear()
    _prepared[key] = detector


def _detector_for(task: Score) -> Detector:
    if (key := _key(task.subject, task.identity, task.recipe, task.device)) not in _prepared:
        _prepared.clear()
        require_device(task.device)
        detector = _load(task)
        if describe(task.subject, detector, task.recipe, with_cost=False).identity != task.identity:
            raise MimobenchError(
                f"a worker has other code or weights for {task.subject.name} than this run began with; "
                "install the same versions everywhere, and run it again"
            )
        detector.prepare(scenario_of(task.recipe), task.device)
        _remember(key, detector)
    return _prepared[key]


@lru_cache(2)
def _block(recipe: Recipe, index: int, path: Path | None, changed: int, checksum: bytes) -> Block:
    if path:
        dataset = _dataset(path, changed)
        if dataset.checksum(index) != checksum:
            raise MimobenchError(f"{path} was replaced during the run; run it again")
        return dataset.block(index)
    block = make_block(recipe, index, _bank(recipe))
    if block_checksum(block) != checksum:
        raise MimobenchError("a worker rebuilt a block with other contents; install the same mimobench everywhere")
    return block


def score_task(task: Score) -> Scored:
    _require_current(task)
    with _watching(task):
        detector = _detector_for(task)
    started, changed, outcomes = time.monotonic(), task.path.stat().st_mtime_ns if task.path else 0, []
    try:
        for unit in task.units:
            block = task.blocks.get(unit.block) or _block(
                task.recipe, unit.block, task.path, changed, task.checksums[unit.block]
            )
            outcomes.append(_score(task, detector, unit, block))
    finally:
        # An open file cannot be deleted or replaced on Windows or NFS.
        if task.path:
            _dataset(task.path, changed).close()
    return Scored(outcomes, _reads_of(task), time.monotonic() - started)


def _score(task: Score, detector: Detector, unit: Unit, block: Block) -> Outcome:
    recipe, qam, first = task.recipe, Qam(task.recipe.qam), slice(unit.channels)
    llrs = search = None
    if task.jitter:
        signs = np.random.default_rng(unit.block).integers(2, size=block["y"].shape, dtype=np.int8)
        block = block | {"y": block["y"] * np.array([1 - _JITTER, 1 + _JITTER], np.float32)[signs]}
    if type(detector) is InterferenceFreeBound:
        obs = observation(recipe, block | {"H": block.get("H_true", block["H"])}, unit.snr_db, first)
        decided, llrs = detector.given_truth(obs, block["symbols"][first], recipe.noise, task.tally.soft)
    else:
        digest = hashlib.sha256(task.checksums[unit.block] + repr(unit.snr_db).encode()).digest()
        told = task.protocol.csi_aware and recipe.csi_snr_db is not None
        fields = {
            "seed": int.from_bytes(digest[:4], "little") >> 1,
            "extra_noise": recipe.tx / recipe.rx / from_decibels(recipe.csi_snr_db or 0) if told else 0.0,
        }
        with _watching(task):
            if task.tally.soft and gives_llrs(detector):
                llrs = ask_soft(detector, observation(recipe, block, unit.snr_db, first, task.device, **fields))
            if llrs is None or gives_decisions(detector):
                estimates, search = ask(detector, observation(recipe, block, unit.snr_db, first, task.device, **fields))
                decided = qam.nearest(estimates)
            else:
                decided = qam.symbols_of(llrs > 0)
    certified = np.asarray(search.certified, bool) if search else None
    counts = task.tally.count(recipe, recipe.block_range(unit.block)[first], block, decided, llrs, certified)
    mistake = None
    if llrs is not None and unit.block == 0 and not task.subject.built_in:
        mistake = llr_mistake(llrs, block["symbols"][first], qam)
    return Outcome(counts, search is not None, search.multiplications if search else None, mistake)
