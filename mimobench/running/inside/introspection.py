"""Say what a detector is, inside a worker."""

import json
import pickle
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch
from msgspec import structs

from mimobench.channels.noises import NOISES
from mimobench.contract.cost import is_count, not_a_count
from mimobench.contract.detector import (
    Detector,
    accepted_by,
    as_reference,
    gives_llrs,
    is_built_in,
    kind_of,
    parameters_of,
)
from mimobench.contract.kinds import Kind
from mimobench.contract.multiplications import AtLeast
from mimobench.contract.scenario import Scenario, condition_flags, scenario_of
from mimobench.data.catalogue import catalogue
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.files import command_line, file_digest
from mimobench.plugins.facts import DetectorFacts
from mimobench.plugins.loading import load_detector, parts_of
from mimobench.plugins.reads import files_under
from mimobench.plugins.sources import parameter_paths, source_digest, source_files
from mimobench.progress import log
from mimobench.running.description import Description
from mimobench.running.subjects import Subject
from mimobench.weights.lookup import WeightsForOtherData
from mimobench.weights.trainable import TrainableDetector


def instantiate(subject: Subject) -> Detector:
    # The bytes come from the calling process, never from a file.
    return load_detector(subject.spec) if subject.spec else pickle.loads(subject.pickled or b"")


def describe(subject: Subject, detector: Detector, recipe: Recipe | None, with_cost: bool = True) -> Description:
    sources = sorted({path for member in (detector, *parts_of(detector)) for path in source_files(member)})
    paths = parameter_paths(detector)
    tuning = _tuning_of(detector)
    facts = DetectorFacts(
        name=subject.name,
        spec=subject.name if subject.spec else None,
        family=_family(subject, tuning),
        kind=kind_of(detector),
        qualifier=str(detector.qualifier()),
        card=json.loads(json.dumps(asdict(detector.card), default=str)),
        trainable=isinstance(detector, TrainableDetector),
        soft=gives_llrs(detector) or kind_of(detector) == Kind.REFERENCE,
        compiled=is_compiled(detector),
        accepts=accepted_by(detector),
        parameters=json.loads(json.dumps(parameters_of(detector), default=str)),
        tuning=tuning,
        source_digest=source_digest(sources),
        file_digests={name: file_digest(path) for name, path in paths.items() if path.is_file()},
        folders=[name for name, path in paths.items() if path.is_dir()],
    )
    files = _named_files(list(paths.values())) | _own_sources(subject, sources)
    description = Description(facts=facts, torch_version=str(torch.__version__), files=files)
    if recipe is None:
        return description
    if reference := as_reference(detector):
        description = structs.replace(description, bounded_measures=reference.bounded_measures())
        # A scenario does not tell the noise law, so `decline` cannot refuse one.
        if recipe.noise not in reference.noise_laws:
            return structs.replace(description, declined=f"it is no bound in {NOISES[recipe.noise].title} noise")
    scenario = scenario_of(recipe)
    try:
        declined = detector.decline(scenario)
        facts = structs.replace(facts, weights=_weights_of(detector, scenario))
    except WeightsForOtherData as misfit:
        return structs.replace(description, declined=str(misfit))
    if declined:
        advice = _training_advice(subject, recipe) if facts.trainable and not facts.weights else None
        return structs.replace(description, facts=facts, declined=str(declined), advice=advice)
    if with_cost:
        facts = structs.replace(facts, **cost_of(detector, scenario))
    return structs.replace(description, facts=facts)


def _named_files(paths: list[Path]) -> dict[str, str]:
    return {
        file.relative_to(path.parent).as_posix(): str(file)
        for path in map(Path.resolve, paths)
        for file in (files_under(path) if path.is_dir() else [path])
        if file.is_file()
    }


def is_compiled(detector: Detector) -> bool:
    return is_built_in(detector) and bool(getattr(detector, "kernel", False))


def cost_of(detector: Detector, scenario: Scenario) -> dict[str, Any]:
    """A count is stated by the detector for its ideal form, or else counted as its network runs."""
    count = detector.multiplications(scenario)
    counted = type(detector).multiplications is TrainableDetector.multiplications
    if count is None and (parts := parts_of(detector)):
        count = AtLeast(sum(part.multiplications(scenario) or 0 for part in parts))
    if count is not None and not is_count(count):
        log.warning("Warning: %s %s; its cost is left out.", type(detector).__name__, not_a_count(count))
        count = None
    basis = "counted" if counted else "stated"
    if isinstance(count, AtLeast):
        basis = "incomplete"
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
