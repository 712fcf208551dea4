"""Score one detector on one dataset, with workers that outlive the call."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

from msgspec import structs

from mimobench.contract.kinds import Kind, Role
from mimobench.data.dataset import Dataset
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.progress import log
from mimobench.running.cluster import Cluster
from mimobench.running.description import Description
from mimobench.running.description_cache import cached_description
from mimobench.running.pool import DEFAULT_TIMEOUT, InProcess, LocalPool
from mimobench.running.subjects import Subject, estimator_subject
from mimobench.running.tasks import Describe
from mimobench.running.workers import Workers
from mimobench.scoring.counter import Counter
from mimobench.scoring.decoder_scale import FITTING, ScaleFit
from mimobench.scoring.job import Job, only_by_bler
from mimobench.scoring.protocol import Protocol, default_estimator
from mimobench.scoring.request import Request
from mimobench.scoring.results.result import Result


def under_protocol(protocol: Protocol, description: Description) -> Description:
    """With the cost of the estimate and of every pass, or else the reason why the detector makes only one."""
    facts = description.facts
    if reason := protocol.declined_by(facts):
        return structs.replace(description, declined=reason, advice=None)
    cost = facts.multiplications and protocol.passes * facts.multiplications
    basis = facts.multiplications_basis
    uncounted = facts.uncounted
    if (ahead := facts.estimator) and ahead.kind != Kind.REFERENCE:
        if ahead.multiplications_basis in (None, "incomplete"):
            basis = "incomplete"
            uncounted = uncounted or f"the estimator's {ahead.uncounted or 'whole cost'}"
        cost = cost and cost + (ahead.multiplications or 0)
    shared = facts.channel_multiplications
    if facts.estimator:
        # Each element of a slot has a channel of its own.
        shared = None
    elif shared:
        shared *= protocol.passes
    counts = {"multiplications": cost, "channel_multiplications": shared, "uncounted": uncounted}
    facts = structs.replace(facts, multiplications_basis=basis if cost else None, **counts)
    return structs.replace(description, facts=facts)


def with_estimator(subject: Subject, protocol: Protocol, recipe: Recipe) -> Subject:
    """On slots: with its own estimator, or else the one that the protocol names, or else the default."""
    if subject.estimator or not recipe.slot:
        return subject
    return replace(subject, estimator=estimator_subject(protocol.estimator or default_estimator(recipe)))


class Scorer(Workers):
    def describe(self, subject: Subject, dataset: Dataset, request: Request | None = None) -> Description:
        scenario = (request or Request()).scenario(dataset)
        task = Describe(subject, dataset.recipe, self.device if self.are_local else None, not self.debugging, scenario)
        return cached_description(task, self.pool.call)

    def job(self, subject: Subject, dataset: Dataset, request: Request, reuse: bool = True) -> Job:
        request.require_possible(dataset)
        subject = with_estimator(subject, request.protocol, dataset.recipe)
        description = under_protocol(request.protocol, self.describe(subject, dataset, request))
        if description.facts.role == Role.ESTIMATOR:
            raise MimobenchError(
                f"{subject.name} is a channel estimator; name it with --estimator, ahead of a detector"
            )
        if description.facts.role == Role.RECEIVER:
            if request.protocol.estimator:
                log.info("%s is a whole receiver, so --estimator does not apply to it.", subject.name)
            subject = replace(subject, estimator=None)
        ahead = subject.estimator.name if subject.estimator else None
        request = replace(request, protocol=replace(request.protocol, estimator=ahead))
        # An object may hold state that no digest sees, so its work is never reused.
        reuse = reuse and subject.is_named and not self.debugging
        facts = description.facts
        measure = request.goal(dataset).measure
        if facts.needs_decoder and not measure.decodes and not description.declined:
            description = structs.replace(description, declined=only_by_bler(measure), advice=None)
        tally = request.tally(dataset)
        counter_on = partial(Counter.open, self, subject, description, request.scenario(dataset), request, reuse)
        sets_own_scale = facts.role == Role.RECEIVER and not facts.card.get("one_pass")
        fits_scale = tally.words and request.protocol.llr_scale is None and not sets_own_scale
        fit = ScaleFit(dataset, partial(counter_on, FITTING)) if fits_scale else None
        return Job(dataset, request, counter_on(tally, dataset), fit)

    def score(self, subject: Subject, dataset: Dataset, request: Request, reuse: bool = True) -> Result:
        return self.job(subject, dataset, request, reuse).result()


@contextmanager
def open_scorer(
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float | None = None,
    debug: bool = False,
) -> Iterator[Scorer]:
    if debug and scheduler:
        raise MimobenchError("--debug runs the detector in this process; leave out --scheduler")
    with ExitStack() as stack:
        pool = InProcess() if debug else stack.enter_context(LocalPool(1 if scheduler else jobs, timeout, max_memory))
        yield Scorer(pool, stack.enter_context(Cluster(scheduler, timeout, max_memory)) if scheduler else pool, device)
