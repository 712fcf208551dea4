"""Load and prepare a task's detector, and note the files that it reads."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from mimobench.contract.devices import require_device
from mimobench.contract.method import is_built_in
from mimobench.contract.scenario import Scenario
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.plugins.reads import files_under, is_file_state, reads
from mimobench.plugins.registry import entry_point
from mimobench.plugins.sources import package_folder, parameter_paths
from mimobench.running.description import Description
from mimobench.running.inside.costs import must_be_run
from mimobench.running.inside.introspection import Chain, describe, load_chain, with_costs
from mimobench.running.subjects import Stale, Subject

# The one detector that this process holds ready.
_prepared: dict[Any, Chain] = {}


class Loader:
    def __init__(self, subject: Subject, watched: bool) -> None:
        self._subject = subject
        self._plugins = [member.spec for member in subject.members if member.spec and not member.built_in]
        self._file = next((spec.file for spec in self._plugins if spec.file), None)
        # A built-in detector reads only its weights, which its identity covers. An object's work is never reused.
        self._watched = watched and subject.is_named and not subject.built_in
        # Files under a one-file plug-in's folder go by their names there, which are the same on every machine.
        self._root = self._file.resolve().parent if self._file else Path()
        if self._watched and reads().changed():
            raise Stale

    def watching(self) -> AbstractContextManager[None]:
        """The files that are read inside this count as the detector's."""
        if not self._watched:
            return nullcontext()
        installed = [entry_point(spec.name, spec.role) for spec in self._plugins if not spec.file]
        return reads().watching({point.module.partition(".")[0] for point in installed})

    def reads(self) -> dict[str, str]:
        """The state of each file that the detector has read."""
        states = reads().states if self._watched else {}
        return {
            (path.relative_to(self._root) if path.is_relative_to(self._root) else path).as_posix(): state
            for path, state in states.items()
        }

    def describe(self, recipe: Recipe | None, scenario: Scenario | None, device: str | None) -> Description:
        if device:
            require_device(device)
        # Each run begins here, and must not meet a detector that an earlier one prepared.
        _prepared.clear()
        with self.watching():
            chain = self._load()
            description = describe(self._subject, chain, recipe, scenario)
            if scenario and not description.declined:
                # What it loads must be known before it is sent to a cluster or copied into an entry.
                if (self._watched and self._file) or any(map(must_be_run, chain.members)):
                    self._prepare(chain, description.facts.identity, scenario, device or "cpu")
                description = with_costs(description, chain, scenario, device or "cpu")
        states = self.reads()
        beside = {
            name: str(self._root / name)
            for name, state in states.items()
            if is_file_state(state) and not Path(name).is_absolute()
        }
        return replace(description, files=beside | description.files, reads=states, root=str(self._root))

    def prepared(self, identity: str, recipe: Recipe, scenario: Scenario, device: str) -> Chain:
        """The detector, ready for such data. It must be the one that had `identity` when the run began."""
        key = self._key(identity, scenario, device)
        if key not in _prepared:
            _prepared.clear()
            require_device(device)
            with self.watching():
                chain = self._load()
                if describe(self._subject, chain, recipe, scenario).facts.identity != identity:
                    raise MimobenchError(
                        f"a worker has other code or weights for {self._subject.name} than this run began with; "
                        "install the same versions everywhere, and run it again"
                    )
                self._prepare(chain, identity, scenario, device)
        return _prepared[key]

    def _prepare(self, chain: Chain, identity: str, scenario: Scenario, device: str) -> None:
        chain.prepare(scenario, device)
        _prepared[self._key(identity, scenario, device)] = chain

    def _key(self, identity: str, scenario: Scenario, device: str) -> Any:
        return identity, *(member.pickled for member in self._subject.members), scenario, device

    def _load(self) -> Chain:
        chain = load_chain(self._subject)
        if self._watched:
            for member in (member for member in chain.members if not is_built_in(member)):
                for path in (*parameter_paths(member).values(), package_folder(member)):
                    if path and path.is_dir():
                        reads().add(files_under(path.resolve()))
        return chain
