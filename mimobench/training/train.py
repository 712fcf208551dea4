"""Train a detector, and write its weights with the record of how they were made."""

import json
import math
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch

from mimobench.channels.stages import stage_arguments, stage_values
from mimobench.contract.detector import Detector
from mimobench.contract.devices import require_device
from mimobench.contract.receiver import Receiver
from mimobench.contract.scenario import Scenario, condition_flags, scenario_record
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, local_path, refuse_overwrite
from mimobench.options import as_flags
from mimobench.plugins.loading import load_detector
from mimobench.plugins.sources import parameter_paths, source_files
from mimobench.plugins.spec import Spec
from mimobench.progress import log
from mimobench.signal.snr import SnrList
from mimobench.training.conditions import condition_for
from mimobench.training.draws import require_batch_size, stream_seed
from mimobench.training.loop import Run
from mimobench.training.ranges import ranges_as_texts, read_ranges, require_free_weights, varied_draws
from mimobench.version import __version__
from mimobench.weights.base import Trainable
from mimobench.weights.files import read_weights, write_weights
from mimobench.weights.lookup import architecture_of, weights_for


def train(
    detector: str | Detector | Receiver,
    output: PathLike | None = None,
    *,
    dataset: PathLike | None = None,
    channel: PathLike | None = None,
    rx: int | None = None,
    tx: int | None = None,
    qam: int | str | None = None,
    rho: float | None = None,
    power_spread: float | None = None,
    snr: SnrList | None = None,
    recipe: str = "default",
    steps: int | None = None,
    minutes: float | None = None,
    channels: int | None = None,
    vectors: int | None = None,
    rate: float | None = None,
    binary_places: int | None = None,
    seed: int = 0,
    device: str = "cpu",
    jobs: int = 1,
    force: bool = False,
    vary: Mapping[str, Any] | None = None,
    **model: Any,
) -> Path:
    """Train on fresh draws of the condition of `dataset`, and return the path of the weights.

    A detector that names `weights` starts from them. The same call resumes a run that was cut short. A receiver trains
    on slots, `channels` of them in a batch. A detector that is given a set of slots trains on flat channels of their
    model.
    With `binary_places`, the finished weights are rounded to so many and stored in 16 bits, which compresses well.
    With `vary`, such as {"tx": "4:12", "qam": [4, 16]}, each step takes one combination of those options at random.
    """
    subject = load_detector(detector) if isinstance(detector, str) else detector
    name = Spec.parse(detector).class_name if isinstance(detector, str) else type(subject).__name__
    if not isinstance(subject, Trainable):
        raise MimobenchError(f"{name} has no weights to train; `mimobench list` marks the detectors that do")
    if recipe not in subject.recipes:
        raise unknown_name("recipe", recipe, subject.recipes)
    changes: dict[str, Any] = {"steps": steps, "channels": channels, "vectors": vectors, "rate": rate}
    for flag, value in (changes | {"minutes": minutes, "jobs": jobs}).items():
        if value is not None and not 0 < value < math.inf:
            raise MimobenchError(f"--{flag} {value} is impossible; give a positive number")
    if binary_places is not None and not 1 <= binary_places <= 24:
        raise MimobenchError(f"--binary-places {binary_places} is out of range; give 1 to 24")
    plan = replace(subject.recipes[recipe], **{key: value for key, value in changes.items() if value is not None})
    of_slots = isinstance(subject, Receiver)
    if not of_slots:
        require_batch_size(plan.channels, plan.vectors)
    elif vectors is not None:
        raise MimobenchError("--vectors does not apply to a receiver; give the slots of a batch as --channels")
    require_device(device)
    model |= {"rx": rx, "tx": tx, "qam": qam, "power_spread": power_spread, "rho": rho}
    condition = condition_for(dataset, channel, snr, of_slots=of_slots, **model)
    if of_slots:
        condition.training.require_batch_size(plan.channels)
        plan = replace(plan, vectors=condition.training.recipe.vectors)
    ranges = read_ranges(vary or {})
    if ranges:
        require_free_weights(ranges, subject.tied_to_size, subject.tied_to_modulation)
        condition = replace(condition, varied=varied_draws(condition.training, ranges, dataset, channel, model))
    scenario = condition.training.scenario
    start = weights_for(subject, scenario, subject._adaptable) if subject.weights else None
    subject = subject._settled(start)
    path = local_path(output or f"{name or type(subject).__name__}.safetensors")
    refuse_overwrite(path, force, [dataset, channel, start, *source_files(subject), *parameter_paths(subject).values()])
    settings = {
        "detector": type(subject).__name__,
        "parameters": architecture_of(subject),
        "scenario": scenario_record(scenario),
        "bank_digest": condition.bank_digest,
        "snr_db": condition.training.snr_db,
        "recipe": {"name": recipe, **asdict(plan)},
        "budget": {"steps": steps if minutes else plan.steps, "minutes": minutes},
        "seed": seed,
        "started_from": start and start.record,
    }
    if unknown_stages := stage_values(stage for stage in condition.training.stages if not stage.is_known):
        settings["stages"] = unknown_stages
    if ranges:
        settings["varied"] = ranges_as_texts(ranges)
        settings["varied_scenarios"] = [scenario_record(draws.scenario) for draws in condition.varied]
    record = json.loads(json.dumps(settings, default=str))
    with _own_torch_state(jobs):
        torch.manual_seed(stream_seed(seed, "start"))
        network = subject.build(scenario)
        if start:
            subject._load(network, start)
        elif plan.informed_start:
            subject.initialise(network, scenario)
        checkpoint = path.with_name(path.name + ".checkpoint")
        run = Run(subject, network.to(device), condition, plan, record, checkpoint, device)
        if checkpoint.exists():
            _resume(run, [*settings, "stages", "varied"], force)
        log.info("Training %s on %s", name, scenario)
        run.finish()
    record["versions"] = {"mimobench": __version__, "torch": torch.__version__}
    tensors = network.state_dict()
    if binary_places:
        record["binary_places"] = binary_places
        tensors = {key: _rounded(tensor, binary_places) for key, tensor in tensors.items()}
    record["command"] = _command(str(detector) if isinstance(detector, str) else name, scenario, record, path)
    write_weights(path, tensors, record)
    checkpoint.unlink(missing_ok=True)
    return path


def _rounded(tensor: torch.Tensor, places: int) -> torch.Tensor:
    if not tensor.is_floating_point():
        return tensor
    half = ((tensor * 2**places).round() / 2**places + 0.0).half()  # adding zero leaves one zero, not two
    return half if half.isfinite().all() else tensor


@contextmanager
def _own_torch_state(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    # Seeding reaches a GPU too, and asking for the state of one that is not in use would open it.
    gpus = [torch.cuda.current_device()] if torch.cuda.is_initialized() else []
    try:
        with torch.random.fork_rng(devices=gpus):
            yield
    finally:
        torch.set_num_threads(before)


def _resume(run: Run, settings: list[str], force: bool) -> None:
    try:
        saved = read_weights(run.checkpoint)
        corrected = _correct_recipe(saved.record, run.record["recipe"])
        # A parameter or a recipe's field that came after the checkpoint was written has no say.
        for key in ("parameters", "recipe"):
            saved.record[key] = run.record[key] | saved.record.get(key, {})
        if different := [key for key in settings if saved.record.get(key) != run.record.get(key)]:
            raise MimobenchError(
                f"{run.checkpoint} is from a run with another {different[0]}; repeat that run's command to resume it, "
                "or pass --force to start afresh"
            )
    except MimobenchError:
        if not force:
            raise
    else:
        run.resume(saved)
        if corrected:
            log.warning(
                "Note: this recipe has been corrected since the checkpoint was written, and the run goes on with the "
                "corrected one. Delete %s to start afresh.",
                run.checkpoint,
            )


def _correct_recipe(record: dict[str, Any], recipe: dict[str, Any]) -> bool:
    """Bring a checkpoint's record from an earlier revision of `recipe` up to date. Returns whether it was from one."""
    saved = record.get("recipe", {})
    if saved.get("revision", 1) >= recipe.get("revision", 1):
        return False
    chosen_by_flags = ("name", "steps", "channels", "vectors", "rate")
    record["recipe"] = recipe | {key: saved[key] for key in chosen_by_flags if key in saved}
    record["earlier_recipe"] = saved | {"until_step": record.get("steps")}
    return True


def _command(detector: str, scenario: Scenario, record: dict[str, Any], path: Path) -> str:
    recipe = record["recipe"]
    options = {
        "detector": detector,
        **condition_flags(scenario),
        **stage_arguments(record.get("stages", {})),
        "snr": "{:g}:{:g}".format(*record["snr_db"]),
        "recipe": recipe["name"],
        **record["budget"],
        "channels": recipe["channels"],
        "vectors": None if scenario.slot else recipe["vectors"],
        "rate": recipe["rate"],
        "binary-places": record.get("binary_places"),
        "seed": record["seed"],
        "device": None if record["device"] == "cpu" else record["device"],
        "output": path.name,
    }
    varied = [word for text in record.get("varied", []) for word in ("--vary", text)]
    return shlex.join(["mimobench", "train", *map(str, as_flags(options)), *varied])
