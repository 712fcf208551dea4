"""A method's multiplications and parameters: as it states them, or counted as it runs, or else unknown."""

from typing import Any

from mimobench.contract.cost import is_count, is_part_of, not_a_count, not_a_part
from mimobench.contract.detector import Detector
from mimobench.contract.method import Method, is_built_in
from mimobench.contract.multiplications import AtLeast
from mimobench.contract.scenario import Scenario
from mimobench.errors import one_line
from mimobench.plugins.loading import parts_of
from mimobench.plugins.trial import counted_cost, parameter_count
from mimobench.progress import log
from mimobench.weights.base import Trainable
from mimobench.weights.trainable import TrainableDetector
from mimobench.weights.trainable_receiver import TrainableReceiver

_COUNTING = (TrainableDetector.multiplications, TrainableReceiver.multiplications)


def must_be_run(method: Method) -> bool:
    """Whether its cost and its parameters show only once it is prepared. A trainable one builds its own network."""
    return not (is_built_in(method) or isinstance(method, Trainable))


def cost_of(method: Method, scenario: Scenario, device: str = "cpu", run_any: bool = False) -> dict[str, Any]:
    """Those fields of `DetectorFacts`. A method that `must_be_run` has been prepared.

    A plug-in may be slow or have side effects, so without `run_any` only one with a network or with parts is run.
    """
    name = type(method).__name__
    count = method.multiplications(scenario)
    basis = "counted" if type(method).multiplications in _COUNTING else "stated"
    shared = method.channel_multiplications(scenario) if isinstance(method, Detector) else None
    held = parameter_count(method) if must_be_run(method) else None
    if count is None and must_be_run(method) and (run_any or held or parts_of(method)):
        count, shared = _counted(method, scenario, device)
        basis = "counted"
    uncounted = count.uncounted if isinstance(count, AtLeast) else None
    if basis == "counted" and not count:
        count = shared = None
    if count is not None and not is_count(count):
        log.warning("Warning: %s %s; its cost is left out.", name, not_a_count(count))
        count = None
    if shared is not None and not is_part_of(shared, count):
        log.warning("Warning: %s %s; it is left out.", name, not_a_part(shared))
        shared = None
    return {
        "multiplications": None if count is None else float(count),
        "multiplications_basis": None if count is None else "incomplete" if isinstance(count, AtLeast) else basis,
        "channel_multiplications": None if shared is None else float(shared),
        "uncounted": uncounted or None,
        "held_parameters": held,
    }


def _counted(method: Method, scenario: Scenario, device: str) -> tuple[float, float | None]:
    try:
        return counted_cost(method, scenario, device)
    except Exception as error:
        # If the fault is not the counter's, scoring meets it again, and reports it in full.
        return AtLeast(0, f"a trial run that failed: {one_line(error)}"), None
