"""Score decisions that were made elsewhere."""

import shlex
from pathlib import Path

import numpy as np

from mimobench.data.cache import open_dataset
from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, file_digest, home
from mimobench.importers.candidates import tidy
from mimobench.importers.containers import open_contents
from mimobench.importers.variables import Array, Node, show_shape
from mimobench.scoring.counts import count_errors
from mimobench.scoring.result import Result
from mimobench.scoring.result_files import dataset_record, result_path, write_result
from mimobench.scoring.scorer import chosen_points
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
    output: PathLike | None = None,
    force: bool = False,
) -> Result:
    """Score an array (SNR point, channel, vector, user) in a MAT, HDF5 or NumPy file, as a self-reported result.

    It holds complex estimates, or symbol indices counted from 0. It may cover the first channels alone, and the
    points of `snr` alone, in ascending order; with one point, that axis may be left out.
    """
    path, opened = Path(decisions), open_dataset(dataset)
    recipe, points = opened.recipe, chosen_points(opened, snr)
    with open_contents(path) as contents:
        array = _decisions_in(tidy(contents), var, path)
        shape = _fitted_shape(array.shape, len(points), opened, path)
        decided = _as_symbols(array.whole().reshape(shape), Qam(recipe.qam), path)
    pieces: dict[float, list[np.ndarray]] = {point: [] for point in points}
    for index in range(-(-shape[1] // recipe.block_channels)):
        block, channels = opened.block(index), recipe.block_range(index)[: shape[1] - index * recipe.block_channels]
        drops = block["drop"][: len(channels)] if "drop" in block else None
        for point, answers in zip(points, decided[:, channels.start : channels.stop], strict=True):
            pieces[point].append(count_errors(answers, block["symbols"][: len(channels)], channels, drops))
    options = {"dataset": opened.name if opened.official else opened.path, "var": var, "name": name}
    options["snr"] = None if snr is None else ",".join(f"{point:g}" for point in points)
    flags = [word for key, value in options.items() if value for word in (f"--{key}", str(value))]
    record = {
        "dataset": dataset_record(opened),
        "detector": {"name": name or path.stem, "kind": "detector", "file_digests": {"decisions": file_digest(path)}},
        "self_reported": True,
        "versions": {"mimobench": __version__},
        "command": shlex.join(["mimobench", "score", path.name, *flags]),
    }
    result = Result(record, {point: np.concatenate(counts) for point, counts in pieces.items()})
    write_result(result, result_path(Path(output or home() / "results"), result), force or not output)
    return result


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


def _fitted_shape(shape: tuple[int, ...], points: int, dataset: Dataset, path: Path) -> tuple[int, ...]:
    recipe = dataset.recipe
    for candidate in (shape, (1, *shape)):
        # MATLAB drops trailing axes of length 1.
        full = (*candidate, 1, 1)[: max(4, len(candidate))]
        if (full[0], *full[2:]) == (points, recipe.vectors, recipe.tx) and 1 <= full[1] <= recipe.channels:
            return full
    wanted = (points, recipe.channels, recipe.vectors, recipe.tx)
    remedy = (
        "reverse its axes, as with permute(x, [4 3 2 1])"
        if shape == wanted[::-1]
        else "reshape it, or name its points with --snr"
    )
    raise MimobenchError(
        f"the decisions in {path} are {show_shape(shape)}, and {dataset.name} needs point x channel x vector x user = "
        f"{show_shape(wanted)}; {remedy}"
    )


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
