"""Say what a detector is, inside a worker."""

import json
import pickle
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from msgspec import structs

from mimobench.channels.noises import NOISES
from mimobench.contract.detector import Detector, as_reference, gives_llrs
from mimobench.contract.kinds import Kind
from mimobench.contract.method import Method, accepted_by, is_built_in, kind_of, parameters_of
from mimobench.contract.receiver import Estimator, Receiver
from mimobench.contract.scenario import Scenario, condition_flags, element_scenario
from mimobench.data.catalogue import DEFAULT_SLOT_SET, catalogue
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.files import command_line, file_digest
from mimobench.plugins.facts import DetectorFacts
from mimobench.plugins.loading import load_method, parts_of
from mimobench.plugins.reads import files_under
from mimobench.plugins.sources import parameter_paths, source_digest, source_files
from mimobench.running.description import Description
from mimobench.running.inside.costs import cost_of
from mimobench.running.subjects import Subject
from mimobench.weights.base import Trainable
from mimobench.weights.lookup import WeightsForOtherData


class Chain(NamedTuple):
    """What a subject loads."""

    method: Any  # a detector, a receiver, or an estimator on its own
    estimator: Estimator | None = None  # ahead of a detector, on slots

    @property
    def members(self) -> list[Method]:
        return [member for member in self if member is not None]

    def prepare(self, scenario: Scenario, device: str = "cpu") -> None:
        for member in self.members:
            member.prepare(scenario_for(member, scenario), device)


def instantiate(subject: Subject) -> Any:
    # The bytes come from the calling process, never from a file.
    return load_method(subject.spec) if subject.spec else pickle.loads(subject.pickled or b"")


def load_chain(subject: Subject) -> Chain:
    method = instantiate(subject)
    if subject.estimator and isinstance(method, Detector):
        return Chain(method, instantiate(subject.estimator))
    return Chain(method)


def scenario_for(method: Method, scenario: Scenario) -> Scenario:
    return element_scenario(scenario) if isinstance(method, Detector) else scenario


def describe(subject: Subject, chain: Chain, recipe: Recipe | None, scenario: Scenario | None) -> Description:
    description = _describe_one(subject, chain.method, recipe, scenario)
    if not (subject.estimator and chain.estimator):
        return description
    ahead = _describe_one(subject.estimator, chain.estimator, recipe, scenario)
    for name, path in ahead.files.items():
        if description.files.get(name, path) != path:
            raise MimobenchError(f"{subject.name} and its estimator each have a file {name}; rename one")
    declined = description.declined
    if ahead.declined and not declined:
        declined = f"the estimator {subject.estimator.name} declines it: {ahead.declined}"
    facts = structs.replace(description.facts, estimator=ahead.facts)
    return structs.replace(description, facts=facts, declined=declined, files=description.files | ahead.files)


def with_costs(
    description: Description, chain: Chain, scenario: Scenario, device: str = "cpu", run_any: bool = False
) -> Description:
    """Each member that `must_be_run` has been prepared."""
    facts = description.facts
    if chain.estimator and facts.estimator:
        ahead = structs.replace(facts.estimator, **cost_of(chain.estimator, scenario, device, run_any))
        facts = structs.replace(facts, estimator=ahead)
    facts = structs.replace(facts, **cost_of(chain.method, scenario_for(chain.method, scenario), device, run_any))
    return structs.replace(description, facts=facts)


def _describe_one(subject: Subject, method: Method, recipe: Recipe | None, scenario: Scenario | None) -> Description:
    sources = sorted({path for member in (method, *parts_of(method)) for path in source_files(member)})
    paths = parameter_paths(method)
    tuning = _tuning_of(method)
    facts = DetectorFacts(
        name=subject.name,
        spec=subject.name if subject.spec else None,
        family=_family(subject, tuning),
        kind=kind_of(method),
        role=method._role,
        qualifier=str(method.qualifier()),
        card=json.loads(json.dumps(asdict(method.card), default=str)),
        trainable=isinstance(method, Trainable),
        soft=_is_soft(method),
        compiled=is_compiled(method),
        accepts=accepted_by(method),
        parameters=json.loads(json.dumps(parameters_of(method), default=str)),
        tuning=tuning,
        source_digest=source_digest(sources),
        file_digests={name: file_digest(path) for name, path in paths.items() if path.is_file()},
        folders=[name for name, path in paths.items() if path.is_dir()],
    )
    files = _named_files(list(paths.values())) | _own_sources(subject, sources)
    description = Description(facts=facts, torch_version=str(torch.__version__), files=files)
    if recipe is None or scenario is None:
        return description
    if wrong_kind := _wrong_kind_of_set(method, recipe):
        return structs.replace(description, declined=wrong_kind)
    if reference := as_reference(method):
        description = structs.replace(description, bounded_measures=reference.bounded_measures())
        # A scenario does not tell the noise law, so `decline` cannot refuse one.
        if recipe.noise not in reference.noise_laws:
            return structs.replace(description, declined=f"it is no bound in {NOISES[recipe.noise].title} noise")
    scenario = scenario_for(method, scenario)
    try:
        declined = method.decline(scenario)
        facts = structs.replace(facts, weights=_weights_of(method, scenario))
    except WeightsForOtherData as misfit:
        return structs.replace(description, declined=str(misfit))
    if declined:
        advice = _training_advice(subject, recipe, scenario) if facts.trainable and not facts.weights else None
        return structs.replace(description, facts=facts, declined=str(declined), advice=advice)
    return structs.replace(description, facts=facts)


def _is_soft(method: Method) -> bool:
    if isinstance(method, Detector):
        return gives_llrs(method) or kind_of(method) == Kind.REFERENCE
    return isinstance(method, Receiver)


def _wrong_kind_of_set(method: Method, recipe: Recipe) -> str | None:
    if isinstance(method, Detector):
        if recipe.slot and kind_of(method) == Kind.REFERENCE:
            return "it is a reference for flat sets; on slots, give a detector --estimator true"
    elif not recipe.slot:
        return f"it needs whole slots, and this set has none; name one such as {DEFAULT_SLOT_SET}, or generate --slots"
    return None


def _named_files(paths: list[Path]) -> dict[str, str]:
    return {
        file.relative_to(path.parent).as_posix(): str(file)
        for path in map(Path.resolve, paths)
        for file in (files_under(path) if path.is_dir() else [path])
        if file.is_file()
    }


def is_compiled(detector: Method) -> bool:
    return is_built_in(detector) and bool(getattr(detector, "kernel", False))


def _tuning_of(detector: Method) -> dict[str, list[str]]:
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


def _weights_of(detector: Method, scenario: Scenario) -> dict[str, Any] | None:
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


def _training_advice(subject: Subject, recipe: Recipe, scenario: Scenario) -> str:
    options: dict[str, Any] = {
        "dataset": next((name for name, entry in catalogue().items() if entry.recipe == recipe), None)
    }
    if not options["dataset"]:
        options = condition_flags(scenario) | ({"channel": "TRAINING_BANK"} if recipe.bank else {})
        options["snr"] = f"{recipe.snr_db[0]:g}:{recipe.snr_db[-1]:g}"
    words = [word for name, value in options.items() if value is not None for word in (f"--{name}", value)]
    command = command_line("train", "--detector", subject.name, *words, "-o", "my.safetensors")
    return f"make them with `{command}`, then add [weights=my.safetensors] to the detector's name"
