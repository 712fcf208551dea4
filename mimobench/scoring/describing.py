"""Say what a detector is, inside a worker."""

import hashlib
import json
import pickle
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch

from mimobench.data.catalogue import catalogue
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.files import command_line, file_digest
from mimobench.plugins.contract import Detector, gives_llrs, is_built_in, kind_of, parameters_of
from mimobench.plugins.cost import is_count, not_a_count
from mimobench.plugins.counting import AtLeast
from mimobench.plugins.identity import parameter_paths, source_digest, source_files
from mimobench.plugins.loading import load_detector, parts_of
from mimobench.plugins.reads import files_under
from mimobench.plugins.scenario import Scenario, condition_flags, scenario_of
from mimobench.plugins.trainable import TrainableDetector
from mimobench.plugins.weights_lookup import WeightsForOtherData
from mimobench.progress import log
from mimobench.running.subjects import Subject
from mimobench.scoring.tasks import Description


def instantiate(subject: Subject) -> Detector:
    # The bytes come from the calling process, never from a file.
    return load_detector(subject.spec) if subject.spec else pickle.loads(subject.pickled or b"")


def describe(subject: Subject, detector: Detector, recipe: Recipe | None, with_cost: bool = True) -> Description:
    sources = sorted({path for member in (detector, *parts_of(detector)) for path in source_files(member)})
    paths = parameter_paths(detector)
    tuning = _tuning_of(detector)
    record: dict[str, Any] = {
        "name": subject.name,
        "spec": subject.name if subject.spec else None,
        "family": _family(subject, tuning),
        "kind": kind_of(detector),
        "qualifier": str(detector.qualifier()),
        "card": asdict(detector.card),
        "trainable": isinstance(detector, TrainableDetector),
        "soft": gives_llrs(detector) or kind_of(detector) == "reference",
        "compiled": is_compiled(detector),
        "parameters": json.loads(json.dumps(parameters_of(detector), default=str)),
        "tuning": tuning,
        "source_digest": source_digest(sources),
        "file_digests": {name: file_digest(path) for name, path in paths.items() if path.is_file()},
        "folders": [name for name, path in paths.items() if path.is_dir()],
        "torch": str(torch.__version__),
    }
    declined = None
    if recipe is not None:
        scenario = scenario_of(recipe)
        try:
            declined = detector.decline(scenario)
            record["weights"] = _weights_of(detector, scenario)
        except WeightsForOtherData as misfit:
            return Description(record | {"weights": None}, "", str(misfit), {})
        if declined and record["trainable"] and not record["weights"]:
            record["advice"] = _training_advice(subject, recipe)
        if with_cost and not declined:
            record |= cost_of(detector, scenario)
    # A file counts by its contents, since its path differs from machine to machine. The journal follows a folder's.
    settings = record["parameters"] | dict.fromkeys(paths, "folder") | record["file_digests"]
    folders = {name: path.resolve().name for name, path in paths.items() if path.is_dir()}
    deciding = [
        type(detector).__qualname__,
        settings,
        folders,
        record["source_digest"],
        (record.get("weights") or {}).get("digest"),
    ]
    identity = hashlib.sha256(json.dumps(deciding, sort_keys=True).encode()).hexdigest()
    named = {
        file.relative_to(path.parent).as_posix(): str(file)
        for path in map(Path.resolve, paths.values())
        for file in (files_under(path) if path.is_dir() else [path])
        if file.is_file()
    }
    return Description(record, identity, str(declined) if declined else None, named | _own_sources(subject, sources))


def is_compiled(detector: Detector) -> bool:
    return is_built_in(detector) and bool(getattr(detector, "kernel", False))


def cost_of(detector: Detector, scenario: Scenario) -> dict[str, Any]:
    """A count is stated by the detector for its ideal form, or else counted as its network runs."""
    count = detector.multiplications(scenario)
    counted = type(detector).multiplications is TrainableDetector.multiplications
    if count is None and (parts := parts_of(detector)):
        count = AtLeast(sum(part.multiplications(scenario) or 0 for part in parts))
    if count is not None and not is_count(count):
        # A network of element-wise steps alone counts none.
        if not counted:
            log.warning("Warning: %s %s; its cost is left out.", type(detector).__name__, not_a_count(count))
        count = None
    basis = "incomplete" if isinstance(count, AtLeast) else "counted" if counted else "stated"
    return {
        "multiplications": None if count is None else float(count),
        "multiplications_basis": None if count is None else basis,
    }


def _tuning_of(detector: Detector) -> dict[str, list[str]]:
    tuning = detector.tuning if isinstance(detector.tuning, dict) else {}
    return {
        name: [str(value).lower() if isinstance(value, bool) else str(value) for value in values]
        for name, values in tuning.items()
    }


def _family(subject: Subject, tuning: dict[str, list[str]]) -> str:
    """Its name without the tuned values, which differ from set to set."""
    if subject.spec is None:
        return subject.name
    return str(
        replace(
            subject.spec, parameters={key: value for key, value in subject.spec.parameters.items() if key not in tuning}
        )
    )


def _weights_of(detector: Detector, scenario: Scenario) -> dict[str, Any] | None:
    stated = detector.describe_weights(scenario)
    if stated is None:
        return None
    if not (
        isinstance(stated, dict) and {"name", "trained_on"} <= stated.keys() and isinstance(stated.get("count", 0), int)
    ):
        raise MimobenchError("describe_weights must return None, or a dict with name, trained_on and a whole count")
    return json.loads(json.dumps(stated, default=str))


def _own_sources(subject: Subject, sources: list[Path]) -> dict[str, str]:
    if not (subject.spec and subject.spec.file):
        return {}
    folder = subject.spec.file.resolve().parent
    own = [
        path for path in sources if path.is_relative_to(folder) and "mimobench" not in path.relative_to(folder).parts
    ]
    return {path.relative_to(folder).as_posix(): str(path) for path in own}


def _training_advice(subject: Subject, recipe: Recipe) -> str:
    options: dict[str, Any] = {
        "dataset": next((name for name, entry in catalogue().items() if entry.recipe == recipe), None)
    }
    if not options["dataset"]:
        options = condition_flags(scenario_of(recipe)) | ({"channel": "TRAINING_BANK"} if recipe.bank else {})
        options["snr"] = f"{recipe.snr_db[0]:g}:{recipe.snr_db[-1]:g}"
    words = [word for name, value in options.items() if value is not None for word in (f"--{name}", value)]
    command = command_line("train", "--detector", subject.name, *words, "-o", "my.safetensors")
    return f"make them with `{command}`, then add [weights=my.safetensors] to the detector's name"
