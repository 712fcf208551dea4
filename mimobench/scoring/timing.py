"""Count and time one detector, inside a worker."""

import math
import time
from collections.abc import Callable
from typing import Any

import torch

from mimobench.errors import MimobenchError
from mimobench.plugins.answers import ask
from mimobench.plugins.contract import Observation, Scenario
from mimobench.plugins.trainable import TrainableDetector, weights_for
from mimobench.scoring.describing import instantiate, kind_of
from mimobench.scoring.tasks import Measure
from mimobench.signal.qam import Qam
from mimobench.signal.real import complex_vector
from mimobench.training.draws import Draws, stream

BATCH = 256
_SECONDS = 0.4
_LONGEST_SECONDS = 7.0
_MOST_REPEATS = 5


def measure(task: Measure) -> dict[str, Any]:
    detector, scenario = instantiate(task.subject), Scenario(rx=task.rx, tx=task.tx, qam=task.qam)
    if kind_of(detector) != "detector":
        return {"note": "a reference curve" if kind_of(detector) == "reference" else "its licence forbids benchmarks"}
    row: dict[str, Any] = {"qualifier": detector.qualifier(), "multiplications": detector.multiplications(scenario)}
    draws = Draws(scenario, (task.snr_db, task.snr_db))
    if isinstance(detector, TrainableDetector) and not weights_for(detector, scenario):
        # Time does not depend on the weights' values.
        try:
            detector.network = detector.build(scenario).eval()
        except MimobenchError as error:
            return row | {"note": str(error)}
    elif reason := detector.decline(scenario):
        return {"note": reason}
    else:
        detector.prepare(scenario)

    def inference(count: int) -> Callable[[], Any]:
        batch = draws.batch(count, 1, stream(0, "complexity"))
        H, points = torch.complex(*batch.H[..., : task.tx].chunk(2, 1)), torch.from_numpy(Qam(task.qam).points)
        obs = Observation(y=complex_vector(batch.y), H=H, noise_var=2 * batch.noise_var[0].item(), constellation=points)

        def run() -> None:
            if search := ask(detector, obs)[1]:
                row["multiplications"] = search.multiplications and search.multiplications / count

        return run

    row["inference_ms"] = _milliseconds_a_batch(inference)
    if isinstance(detector, TrainableDetector):

        def training(count: int) -> Callable[[], Any]:
            batch = draws.batch(count, 1, stream(0, "complexity"))
            return lambda: detector.loss(detector.network, batch).backward()

        row["training_ms"] = _milliseconds_a_batch(training)
        row["weights"] = sum(parameter.numel() for parameter in detector.network.parameters())
    return row


def _milliseconds_a_batch(prepare: Callable[[int], Callable[[], Any]]) -> float:
    """Processor time for `BATCH` vectors: the best of a few runs. A slow detector gets a smaller batch, scaled up."""

    def timed(run: Callable[[], Any]) -> float:
        start = time.process_time()
        run()
        return time.process_time() - start

    prepare(1)()  # compiles
    count, previous = 1, math.inf
    while True:
        seconds = timed(run := prepare(count))
        # Scaling up is fair only once the time has begun to follow the batch.
        proportional = seconds >= max(_SECONDS / 2, 2.5 * previous)
        if count == BATCH or proportional or seconds > _LONGEST_SECONDS:
            break
        count, previous = 4 * count, seconds
    repeats = min(_MOST_REPEATS, int(2 * _SECONDS / max(seconds, 1e-6)))
    return 1e3 * BATCH / count * min([seconds, *(timed(run) for _ in range(repeats))])
