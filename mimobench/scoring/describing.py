"""Say what a detector is, inside a worker."""

import hashlib
import json
import pickle
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch

from mimobench.data.catalogue import catalogue
from mimobench.data.recipe import Recipe
from mimobench.files import file_digest
from mimobench.plugins.contract import Detector, Scenario, parameters_of
from mimobench.plugins.identity import parameter_files, source_digest, source_files
from mimobench.plugins.loading import load_detector
from mimobench.plugins.trainable import TrainableDetector, weights_for
from mimobench.scoring.tasks import Description, Subject

_KINDS = {"InterferenceFreeBound": "reference", "GurobiML": "unpublishable"}
_MAX_CARD_BYTES = 1 << 16


def scenario_of(recipe: Recipe) -> Scenario:
    return Scenario(
        rx=recipe.rx,
        tx=recipe.tx,
        qam=recipe.qam,
        channel=recipe.channel,
        rho=recipe.rho or 0.0,
        bank=recipe.bank or "",
    )


def instantiate(subject: Subject) -> Detector:
    # The bytes come from the calling process, never from a file.
    return load_detector(subject.spec) if subject.spec else pickle.loads(subject.pickled or b"")


def kind_of(detector: Detector) -> str:
    cls = type(detector)
    return _KINDS.get(cls.__name__, "detector") if cls.__module__.startswith("mimobench.") else "detector"


def describe(subject: Subject, detector: Detector, recipe: Recipe | None, with_cost: bool = True) -> Description:
    sources, inputs = source_files(detector), parameter_files(detector)
    record: dict[str, Any] = {
        "name": subject.name,
        "spec": subject.name if subject.spec else None,
        "kind": kind_of(detector),
        "qualifier": str(detector.qualifier()),
        "card": asdict(detector.card),
        "trainable": isinstance(detector, TrainableDetector),
        "parameters": json.loads(json.dumps(parameters_of(detector), default=str)),
        "source_digest": source_digest(sources),
        "file_digests": {name: file_digest(path) for name, path in inputs.items()},
        "torch": str(torch.__version__),
    }
    declined = None
    if recipe is not None:
        scenario = scenario_of(recipe)
        declined = detector.decline(scenario)
        if isinstance(detector, TrainableDetector):
            weights = weights_for(detector, scenario)
            if weights is None and declined:
                declined += f"; {_training_advice(subject, recipe)}"
            record["weights"] = weights and {
                "name": detector.weights or weights.path.stem,
                "digest": file_digest(weights.path),
                "trained_on": weights.describe(),
                "count": sum(tensor.numel() for tensor in weights.tensors().values()),
            }
        if with_cost and not declined:
            cost = detector.multiplications(scenario)
            record["multiplications"] = cost and float(cost)
    # A file counts by its contents, since its path differs from machine to machine.
    settings = record["parameters"] | record["file_digests"]
    deciding = [
        type(detector).__qualname__,
        settings,
        record["source_digest"],
        (record.get("weights") or {}).get("digest"),
    ]
    identity = hashlib.sha256(json.dumps(deciding, sort_keys=True).encode()).hexdigest()
    files = {path.name: str(path.resolve()) for path in inputs.values()} | _own_sources(subject, sources)
    return Description(record, identity, str(declined) if declined else None, files)


def _own_sources(subject: Subject, sources: list[Path]) -> dict[str, str]:
    if not (subject.spec and subject.spec.file):
        return {}
    folder = subject.spec.file.resolve().parent
    code = [
        path for path in sources if path.is_relative_to(folder) and "mimobench" not in path.relative_to(folder).parts
    ]
    text = b"".join(path.read_bytes() for path in code)
    cards = [
        path for path in folder.glob("*.toml") if path.name.encode() in text and path.stat().st_size < _MAX_CARD_BYTES
    ]
    return {path.relative_to(folder).as_posix(): str(path) for path in code + cards}


def _training_advice(subject: Subject, recipe: Recipe) -> str:
    options = [f"--dataset {name}" for name, entry in catalogue().items() if entry.recipe == recipe]
    if not options:
        channel = "TRAINING_BANK" if recipe.bank else recipe.channel + (f" --rho {recipe.rho:g}" if recipe.rho else "")
        span = f"{recipe.snr_db[0]:g}:{recipe.snr_db[-1]:g}"
        options = [f"--channel {channel} --rx {recipe.rx} --tx {recipe.tx} --qam {recipe.qam} --snr {span}"]
    command = f"mimobench train --detector {shlex.quote(subject.name)} {options[0]} -o my.safetensors"
    return f"make them with `{command}`, then add [weights=my.safetensors] to the detector's name"
