"""What is sent to a worker. Only `perform` imports PyTorch."""

from dataclasses import dataclass
from typing import Any, Protocol

from mimobench.contract.scenario import Scenario, scenario_of
from mimobench.data.recipe import Recipe
from mimobench.running.description import Description
from mimobench.running.subjects import Subject


class Task(Protocol):
    @property
    def subject(self) -> Subject: ...

    def perform(self) -> Any:
        """Runs inside a worker."""


@dataclass(frozen=True)
class Describe:
    """Load a detector and say what it is; with a `recipe`, also what it would do on such data."""

    subject: Subject
    recipe: Recipe | None = None
    device: str | None = None
    watched: bool = True  # whether to note the files that it reads
    scenario: Scenario | None = None  # if it tells more than the recipe's

    def perform(self) -> Description:
        from mimobench.running.inside.loader import Loader

        scenario = self.scenario or (scenario_of(self.recipe) if self.recipe else None)
        return Loader(self.subject, self.watched).describe(self.recipe, scenario, self.device)
