"""An experiment's training, in a worker: the calling process may hold an earlier form of the plug-in's modules."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mimobench.running.subjects import Subject


@dataclass(frozen=True)
class Train:
    subject: Subject
    output: Path
    arguments: dict[str, Any]

    def perform(self) -> None:
        from mimobench.training.train import train

        train(str(self.subject.spec), self.output, **self.arguments)


@dataclass(frozen=True)
class TrialStep:
    """Build a plug-in's network and take its loss once, to learn which files its training reads."""

    subject: Subject
    draws: Any  # of flat channels or of slots
    recipe: str

    def perform(self) -> dict[str, str]:
        """The state of each file, as the scorer follows them."""
        from mimobench.contract.receiver import Receiver
        from mimobench.running.inside.introspection import instantiate
        from mimobench.running.inside.loader import Loader
        from mimobench.training.draws import stream

        loader = Loader(self.subject, watched=True)
        root = Path(loader.describe(None, None, None).root).absolute()
        with loader.watching():
            method = instantiate(self.subject)
            recipe = method.recipes[self.recipe]
        sizes = (recipe.channels,) if isinstance(method, Receiver) else (recipe.channels, recipe.vectors)
        batch = self.draws.batch(*sizes, stream(0, "trial"))
        scenario = self.draws.scenario
        with loader.watching():
            method = method._settled(None)
            network = method.build(scenario)
            method.initialise(network, scenario)
            recipe.differentiate(method, network, batch)
        return {str(root / name): state for name, state in loader.reads().items()}
