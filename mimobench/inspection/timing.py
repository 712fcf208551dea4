"""Count and time one detector, inside a worker."""

import math
import time
from collections.abc import Callable
from typing import Any

import torch

from mimobench.contract.answers import ask, ask_soft
from mimobench.contract.detector import Detector, gives_llrs
from mimobench.contract.from_blocks import observation
from mimobench.contract.kinds import Kind
from mimobench.contract.method import Method, kind_of
from mimobench.contract.scenario import scenario_of
from mimobench.data.blocks import joined, make_block
from mimobench.data.catalogue import DEFAULT_SLOT_SET
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.running.inside.costs import cost_of
from mimobench.running.inside.introspection import is_compiled
from mimobench.signal.real import nearest_index, real_matrix, real_vector
from mimobench.weights.trainable import Batch, TrainableDetector

BATCH = 256
_SECONDS = 0.4
_LONGEST_SECONDS = 7.0
# Windows counts processor time in ticks of 15.6 ms, so a shorter stretch cannot be measured.
_LOOP_SECONDS = 0.1


def count_and_time(detector: Method, recipe: Recipe, soft: bool = False) -> dict[str, Any]:
    scenario = scenario_of(recipe)
    if not isinstance(detector, Detector):
        return {"note": f"it needs whole slots; add --dataset {DEFAULT_SLOT_SET}"}
    if kind_of(detector) != Kind.DETECTOR:
        return {
            "note": "a reference curve" if kind_of(detector) == Kind.REFERENCE else "its licence forbids benchmarks"
        }
    row: dict[str, Any] = {"qualifier": detector.qualifier(), "compiled": is_compiled(detector)}
    blocks = [make_block(recipe, index) for index in range(recipe.blocks)]
    data = joined(blocks)
    if isinstance(detector, TrainableDetector) and not detector.describe_weights(scenario):
        # Time does not depend on the weights' values.
        try:
            detector.network = detector.build(scenario).eval()
        except MimobenchError as error:
            return row | {"note": str(error)}
    elif reason := detector.decline(scenario):
        return {"note": reason}
    else:
        detector.prepare(scenario)
    row |= cost_of(detector, scenario, run_any=True)
    held = row.pop("held_parameters")
    row["parameters"] = (detector.describe_weights(scenario) or {}).get("count") or held

    def inference(count: int) -> Callable[[], Any]:
        obs = observation(recipe, data, recipe.snr_db[0], slice(count))

        def run() -> None:
            if search := ask(detector, obs)[1]:
                row["multiplications"] = search.multiplications and search.multiplications / count
                row["multiplications_basis"] = "measured"

        return run

    row["inference_ms"] = _milliseconds_a_batch(inference)
    if row["multiplications"] and row["channel_multiplications"] is not None:
        row["vector_multiplications"] = row["multiplications"] - row["channel_multiplications"]
    if soft and gives_llrs(detector):

        def llrs(count: int) -> Callable[[], Any]:
            obs = observation(recipe, data, recipe.snr_db[0], slice(count))
            return lambda: ask_soft(detector, obs)

        row["soft_ms"] = _milliseconds_a_batch(llrs)
    if isinstance(detector, TrainableDetector):

        def training(count: int) -> Callable[[], Any]:
            obs = observation(recipe, data, recipe.snr_db[0], slice(count))
            x = real_vector(obs.constellation[data["symbols"][:count].astype(int)])
            noise_var = torch.full((count, 1, 1), obs.noise_var / 2)
            batch = Batch(real_matrix(obs.H), real_vector(obs.y), noise_var, x, nearest_index(x, obs.levels))
            return lambda: detector.loss(detector.network, batch).backward()

        row["training_ms"] = _milliseconds_a_batch(training)
        row["weights"] = sum(parameter.numel() for parameter in detector.network.parameters())
        row["parameters"] = row["parameters"] or row["weights"]
    return row


def _milliseconds_a_batch(prepare: Callable[[int], Callable[[], Any]]) -> float:
    return 1e3 * BATCH * least_seconds(prepare, BATCH)


def least_seconds(prepare: Callable[[int], Callable[[], Any]], batch: int) -> float:
    """Processor time for one item of a batch: the best of its loops. Slow work gets a smaller batch."""
    prepare(1)()  # compiles
    count = 1
    previous = math.inf
    while True:
        run = prepare(count)
        seconds = _seconds_a_run(run, at_least=0)
        # Scaling up is fair only once the time has begun to follow the batch.
        proportional = seconds >= max(_SECONDS / 2, 2.5 * previous)
        if count == batch or proportional or seconds > _LONGEST_SECONDS:
            break
        count = min(4 * count, batch)
        previous = seconds
    # A quick detector gets many loops, since one can fall in a disturbance.
    end = time.process_time() + 2 * _SECONDS
    if seconds < _LOOP_SECONDS:
        seconds = _seconds_a_run(run, at_least=_LOOP_SECONDS)
    while time.process_time() + max(seconds, _LOOP_SECONDS) < end:
        seconds = min(seconds, _seconds_a_run(run, at_least=_LOOP_SECONDS))
    return seconds / count


def _seconds_a_run(run: Callable[[], Any], at_least: float) -> float:
    """The mean processor time of a run, in a loop that lasts `at_least` so many seconds."""
    start = time.process_time()
    runs = 0
    while True:
        run()
        runs += 1
        spent = time.process_time() - start
        if spent >= at_least:
            return spent / runs
