"""What the names in a figure's list of detectors stand for."""

from dataclasses import dataclass, field, replace
from typing import Any

from mimobench.contract.kinds import Role
from mimobench.errors import MimobenchError, unknown_name
from mimobench.experiments.section import Section
from mimobench.experiments.training_runs import TrainingRun
from mimobench.experiments.variants import Inspector, Variant
from mimobench.plugins.registry import is_ours, registered
from mimobench.plugins.spec import Spec
from mimobench.plugins.sweeps import values_of
from mimobench.scoring.protocol import Protocol

# The options of `evaluate` that a figure gives all its detectors, or a detector keeps for itself.
_PROTOCOL_KINDS: dict[str, type] = {"estimator": str, "passes": int, "csi_aware": bool, "llr_scale": float}
PROTOCOL_KEYS = tuple(_PROTOCOL_KINDS)
DETECTOR_KEYS = ("detector", "label", *PROTOCOL_KEYS)


@dataclass(frozen=True)
class Contender:
    name: Spec  # as figures show it
    spec: Spec  # as it is loaded
    variant: Variant
    training: TrainingRun | None = None
    options: dict[str, list[Any]] = field(default_factory=dict)

    @property
    def is_own(self) -> bool:
        return self.training is not None or not is_ours(self.spec.name)


@dataclass(frozen=True)
class Roster:
    """A name is looked up under [detectors], then under [training], and then as the command would."""

    inspector: Inspector
    detectors: dict[str, Section]
    training: dict[str, list[TrainingRun]]

    def contenders(self, section: Section, typed: Spec) -> list[Contender]:
        """`section` is where the name stands."""
        if typed.name not in self.detectors:
            return self._trained_or_plain(section, typed)
        own = self.detectors[typed.name]
        with own.naming("detector"):
            defined = Spec.parse(own.one("detector", str, own.name))
        # A mistake lies in the brackets that were added to the name, if there are any.
        with (section if typed.parameters else own).naming("detector"):
            found = self._trained_or_plain(own, replace(defined, parameters=defined.parameters | typed.parameters))
        options = self.protocol_options(own)
        contenders = []
        for one in found:
            settings = one.name.parameters
            shown = {key: text for key, text in settings.items() if key in (*typed.parameters, *one.variant.swept)}
            contenders.append(replace(one, name=Spec(own.name, shown), options=options))
        return contenders

    def label_of(self, name: str) -> str | None:
        return self.detectors[name].one("label", str) if name in self.detectors else None

    def protocol_options(self, section: Section) -> dict[str, list[Any]]:
        """The values of each one that it gives. An estimator's are the names that load it."""
        options = {key: section.many(key, kind) for key, kind in _PROTOCOL_KINDS.items() if key in section}
        for key, values in options.items():
            with section.naming(key):
                for value in values:
                    Protocol.from_arguments({key: value})
        if "estimator" in options:
            with section.naming("estimator"):
                typed = [Spec.parse(text, Role.ESTIMATOR) for text in options["estimator"]]
                options["estimator"] = [spec for one in typed for spec, _ in self.inspector.variants(section, one)]
        return options

    def _trained_or_plain(self, section: Section, typed: Spec) -> list[Contender]:
        if typed.name in self.training:
            return [_trained(typed.name, run) for run in self._chosen_runs(typed)]
        if not typed.file and typed.name not in registered():
            known = [*self.detectors, *self.training, *registered()]
            remedy = "Give a name from this file or from `mimobench list`, or my.py:MyDetector."
            raise unknown_name("detector", typed.name, set(known) - {typed.name}, remedy)
        contenders = []
        for spec, variant in self.inspector.variants(section, typed):
            if variant.role == Role.ESTIMATOR:
                raise MimobenchError(f"{typed.name} is a channel estimator; name it as estimator, ahead of a detector")
            contenders.append(Contender(replace(typed, parameters=typed.parameters | variant.swept), spec, variant))
        return contenders

    def _chosen_runs(self, typed: Spec) -> list[TrainingRun]:
        """Brackets after a run's name pick members of its sweep."""
        runs = self.training[typed.name]
        for key, text in typed.parameters.items():
            if key not in runs[0].variant.swept:
                raise MimobenchError(f"training.{typed.name} has no sweep over {key}; set it in that table's detector")
            trained = {run.variant.swept[key] for run in runs}
            wanted = values_of(key, text)
            if missing := [value for value in wanted if value not in trained]:
                raise unknown_name(f"value of {key} in training.{typed.name}", missing[0], trained)
            runs = [run for value in wanted for run in runs if run.variant.swept[key] == value]
        return runs


def _trained(name: str, run: TrainingRun) -> Contender:
    spec = replace(run.spec, parameters=run.spec.parameters | {"weights": str(run.weights)})
    return Contender(Spec(name, run.variant.swept), spec, run.variant, run)
