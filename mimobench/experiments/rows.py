"""One detector on one dataset of an experiment, scored unless an earlier run has done just that."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

from mimobench.experiments.contenders import Contender
from mimobench.experiments.datasets import PlannedSet
from mimobench.experiments.memory import Memory, states_of
from mimobench.files import scratch
from mimobench.progress import log
from mimobench.running.subjects import Subject
from mimobench.scoring.request import Request
from mimobench.scoring.results.files import read_result, write_result
from mimobench.scoring.results.result import Result
from mimobench.scoring.scorer import Scorer
from mimobench.scoring.waterfall import at_points, find_points, with_own_goal


@dataclass(frozen=True)
class Row:
    contender: Contender
    subject: Subject
    dataset: PlannedSet
    request: Request
    auto: bool  # whether its points are placed on its waterfall

    def result(self, scorer: Scorer, memory: Memory) -> Result:
        """Its file is in the cache."""
        dataset = self.dataset
        key: list[object] = ["row", self.subject.name, dataset.name, dataset.digest, dataset.recipe.as_dict()]
        key += [asdict(self.request), self.auto, scorer.device]
        path = scratch("experiments") / f"{memory.name_of(key)}.parquet"
        if memory.recall(key):
            return read_result(path)
        log.info("Scoring %s on %s", self.contender.name, dataset.name)
        result, states = self._score(scorer)
        write_result(result, path, force=True)
        # An installed plug-in's code is not among the files that are followed here. The journal still has its work.
        if all(member.built_in or (member.spec and member.spec.file) for member in self.subject.members):
            memory.keep(key, True, states | states_of([path]))
        return result

    def _score(self, scorer: Scorer) -> tuple[Result, dict[str, str]]:
        """With the state of each file that the detector depends on."""
        dataset = self.dataset if self.auto else self.dataset.made()
        request = self.request
        if self.auto:
            points = find_points(scorer, self.subject, dataset, request, self.dataset.bank)
            request = with_own_goal(request, dataset)
            dataset = at_points(dataset, points, self.dataset.bank)
        job = scorer.job(self.subject, dataset, request)
        states = states_of(job.description.files.values())
        result = job.result()
        root = Path(job.description.root).absolute()
        read = job.description.reads | job.counter.journal.files
        return result, states | {str(root / name): state for name, state in read.items()}

    def as_shown(self, result: Result) -> Result:
        """Under the name that the experiment gives it, with no path in it."""
        name = str(self.contender.name)
        return replace(result, record=result.metadata.with_detector(name=name, family=name).as_dict())
