"""Score decisions or LLRs that were made elsewhere."""

import math
from pathlib import Path

import numpy as np

from mimobench.data.cache import open_dataset
from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, command_line, file_digest, local_path
from mimobench.importers.candidates import tidy
from mimobench.importers.containers import open_contents
from mimobench.importers.variables import Array, Node, show_shape
from mimobench.plugins.labels import FLIPPED, OUR_LABELS, other_convention
from mimobench.scoring.counting import word_channels
from mimobench.scoring.goal import goal_for
from mimobench.scoring.request import Request, chosen_points
from mimobench.scoring.result import Result
from mimobench.scoring.result_files import dataset_record, store_result
from mimobench.signal.qam import Qam
from mimobench.signal.snr import SnrList
from mimobench.version import __version__


def score(
    decisions: PathLike,
    dataset: PathLike | Dataset,
    *,
    var: str | None = None,
    snr: SnrList | None = None,
    name: str | None = None,
    llrs: bool = False,
    flip_sign: bool = False,
    measure: str | None = None,
    target: float | None = None,
    code_rate: float | None = None,
    per_user: bool = False,
    output: PathLike | None = None,
    force: bool = False,
) -> Result:
    """Score an array (SNR point, channel, vector, user) in a MAT, HDF5 or NumPy file, as a self-reported result.

    It holds complex estimates, or symbol indices counted from 0. With `llrs` it has a last axis of bits, and holds
    log P(1) / P(0), or with `flip_sign` the opposite, as MATLAB gives it. It may cover the first channels alone, and
    the points of `snr` alone, in ascending order; with one point, that axis may be left out.
    """
    if flip_sign and not llrs:
        raise MimobenchError("--flip-sign applies to LLRs alone; add --llrs")
    path, opened = local_path(decisions), open_dataset(dataset)
    recipe, points, qam = opened.recipe, chosen_points(opened, snr), Qam(opened.recipe.qam)
    if llrs and not (measure or goal_for(opened.digest).measure.soft):
        measure = "rate"
    request = Request(measure=measure, target=target, code_rate=code_rate, per_user=per_user)
    goal, tally = request.goal(opened), request.tally(opened)
    with open_contents(path) as contents:
        array = _decisions_in(*tidy(contents, var), path)
        shape = _fitted_shape(array.shape, len(points), opened, path, (qam.bits,) * llrs)
        values = array.whole().reshape(shape)
    if "codewords" in goal.measure.columns and shape[1] < word_channels(recipe):
        raise MimobenchError(f"{path} covers less than one word; give at least {word_channels(recipe)} channels")
    soft = _as_llrs(values, path) * (-1 if flip_sign else 1) if llrs else None
    decided = _as_symbols(values, qam, path) if soft is None else qam.symbols_of(soft > 0)
    pieces: dict[float, list[np.ndarray]] = {point: [] for point in points}
    for index in range(-(-shape[1] // recipe.block_channels)):
        block, channels = opened.block(index), recipe.block_range(index)[: shape[1] - index * recipe.block_channels]
        span = slice(channels.start, channels.stop)
        if index == 0:
            _require_our_convention(values[-1, span], decided[-1, span], block["symbols"][span], qam, path, flip_sign)
        for at, point in enumerate(points):
            pieces[point].append(
                tally.count(recipe, channels, block, decided[at, span], None if soft is None else soft[at, span])
            )
    options = {"dataset": opened.name if opened.official else opened.path, "var": var, "name": name}
    options |= {"snr": None if snr is None else ",".join(f"{point:g}" for point in points)} | goal.flags(opened.digest)
    flags = [word for key, value in options.items() if value for word in (f"--{key}", value)]
    record = {
        "dataset": dataset_record(opened),
        "detector": {"name": name or path.stem, "kind": "detector", "file_digests": {"decisions": file_digest(path)}},
        "goal": goal.as_dict(),
        "self_reported": True,
        "hard_llrs": tally.soft and not llrs,
        "by_vector": tally.by_vector,
        "versions": {"mimobench": __version__},
        "command": command_line("score", path.name, *flags, *["--llrs"] * llrs, *["--flip-sign"] * flip_sign),
    }
    result = Result(record, {point: tally.settle(counts) for point, counts in pieces.items()})
    store_result(result, output, force)
    return result


def _require_our_convention(
    values: np.ndarray, decided: np.ndarray, sent: np.ndarray, qam: Qam, path: Path, flipped: bool
) -> None:
    """On the first block of the highest point, where a mistaken convention shows best."""
    if values.dtype.kind == "c":
        grid, wrong = 2 / qam.spacing, np.mean(decided != sent)
        readings = {
            f"lie on the grid of +-1, +-3 and so on; divide them by sqrt({grid**2:.0f}), for unit mean energy": values
            / grid,
            "are conjugated; in MATLAB, transpose with .' and not with '": values.conj(),
        }
        for mistake, other in readings.items():
            if wrong - np.mean(qam.nearest(other) != sent) > max(0.15, 2.5 / math.sqrt(sent.size)):
                raise MimobenchError(f"the estimates in {path} {mistake}")
    elif (convention := other_convention(decided, sent, qam)) == FLIPPED and values.ndim > sent.ndim:
        raise MimobenchError(
            f"the LLRs in {path} have a flipped sign: ours are log P(1) / P(0), and MATLAB's the opposite; "
            f"{'leave out' if flipped else 'add'} --flip-sign"
        )
    elif convention:
        raise MimobenchError(
            f"the answers in {path} follow another Gray labelling or bit order; in ours, {OUR_LABELS}, "
            "so take the labels from the dataset's `constellation`"
        )


def _decisions_in(variables: dict[str, Node], var: str | None, path: Path) -> Array:
    arrays = {name: node for name, node in variables.items() if isinstance(node, Array) and len(node.shape) >= 2}
    if var is not None:
        if var not in arrays:
            raise unknown_name("variable", var, arrays)
        return arrays[var]
    large = [name for name, array in arrays.items() if array.size > max(array.shape)]
    if len(large) != 1:
        raise MimobenchError(
            f"{path} holds {len(large)} arrays ({', '.join(large[:8])}); name the decisions with --var"
        )
    return arrays[large[0]]


def _fitted_shape(
    shape: tuple[int, ...], points: int, dataset: Dataset, path: Path, bits: tuple[int, ...]
) -> tuple[int, ...]:
    recipe = dataset.recipe
    wanted = (points, recipe.channels, recipe.vectors, recipe.tx, *bits)
    for candidate in (shape, (1, *shape)):
        # MATLAB drops trailing axes of length 1.
        full = (*candidate, 1, 1)[: max(len(wanted), len(candidate))]
        if (full[0], *full[2:]) == (points, *wanted[2:]) and 1 <= full[1] <= recipe.channels:
            return full
    if shape == wanted[::-1]:
        remedy = f"reverse its axes, as with permute(x, [{' '.join(map(str, range(len(wanted), 0, -1)))}])"
    elif not bits and shape[-3:] == (*wanted[2:], Qam(recipe.qam).bits):
        remedy = "add --llrs if these are LLRs"
    else:
        remedy = "reshape it, or name its points with --snr"
    raise MimobenchError(
        f"the {'LLRs' if bits else 'decisions'} in {path} are {show_shape(shape)}, and {dataset.name} needs "
        f"point x channel x vector x user{' x bit' * len(bits)} = {show_shape(wanted)}; {remedy}"
    )


def _as_llrs(values: np.ndarray, path: Path) -> np.ndarray:
    if values.dtype.kind == "c" or np.isnan(values).any():
        raise MimobenchError(
            f"{path} holds {'complex' if values.dtype.kind == 'c' else 'NaN'} LLRs; give a real number for every bit"
        )
    return values.astype(float, copy=False)


def _as_symbols(values: np.ndarray, qam: Qam, path: Path) -> np.ndarray:
    if bad := int((~np.isfinite(values)).sum()):
        raise MimobenchError(f"{path} holds {bad} NaN or infinite decisions; give an estimate for every symbol")
    if values.dtype.kind == "c":
        return qam.nearest(values)
    if not np.array_equal(values, np.round(values)) or values.min() < 0 or values.max() > qam.order:
        raise MimobenchError(
            f"{path} holds real values that are no symbol indices; give 0 to {qam.order - 1}, or complex estimates"
        )
    if values.max() == qam.order:
        raise MimobenchError(f"the indices in {path} reach {qam.order}, so they seem to count from 1; subtract 1")
    return values.astype(np.uint8)
