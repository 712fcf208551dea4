"""Score decisions or LLRs that were made elsewhere."""

import math
from pathlib import Path

import numpy as np

from mimobench.contract.conventions import OUR_LABELS, Convention, no_llrs, other_convention
from mimobench.data.cache import open_dataset
from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, command_line, file_digest, local_path
from mimobench.importers.candidates import tidy
from mimobench.importers.containers import open_contents
from mimobench.importers.variables import Array, Node, show_shape
from mimobench.options import as_flags
from mimobench.plugins.facts import DetectorFacts
from mimobench.scoring.goal import goal_for
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.request import Request, chosen_points
from mimobench.scoring.results.files import store_result
from mimobench.scoring.results.record import Record
from mimobench.scoring.results.result import Result
from mimobench.scoring.tally import drops_of_a_word, word_channels
from mimobench.signal.qam import Qam, places_in_3gpp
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
    from_3gpp: bool = False,
    measure: str | None = None,
    target: float | None = None,
    code_rate: float | None = None,
    llr_scale: float | None = None,
    per_user: bool = False,
    output: PathLike | None = None,
    force: bool = False,
) -> Result:
    """Score an array (SNR point, channel, vector, user) in a MAT, HDF5 or NumPy file, as a self-reported result.

    It holds complex estimates, or symbol indices counted from 0. With `llrs` it has a last axis of bits, and holds
    log P(1) / P(0), or with `flip_sign` the opposite, as MATLAB gives it. With `from_3gpp` the bits are those of
    TS 38.211. It may cover the first channels alone, and the points of `snr` alone, in ascending order; with one
    point, that axis may be left out. In a set of slots, a channel is a slot and a vector is a data element.
    """
    if (flip_sign or from_3gpp) and not llrs:
        raise MimobenchError(f"{'--flip-sign' if flip_sign else '--from-3gpp'} applies to LLRs alone; add --llrs")
    path = local_path(decisions)
    opened = open_dataset(dataset)
    recipe = opened.recipe
    points = chosen_points(opened, snr)
    qam = Qam(opened.recipe.qam)
    if llrs and not (measure or goal_for(opened.digest, recipe=recipe).measure.soft):
        measure = "rate"
    protocol = Protocol(llr_scale=llr_scale)
    request = Request(protocol=protocol, measure=measure, target=target, code_rate=code_rate, per_user=per_user)
    request.require_possible(opened)
    goal = request.goal(opened)
    tally = request.tally(opened)
    with open_contents(path) as contents:
        array = _decisions_in(*tidy(contents, var), path)
        shape = _fitted_shape(array.shape, len(points), opened, path, (qam.bits,) if llrs else ())
        values = array.whole().reshape(shape)
    if goal.measure.decodes and shape[1] < word_channels(opened):
        raise MimobenchError(f"{path} covers less than one word; give at least {word_channels(opened)} channels")
    soft = _as_llrs(values, path, flip_sign, from_3gpp) if llrs else None
    decided = _as_symbols(values, qam, path) if soft is None else qam.symbols_of(soft > 0)
    pieces: dict[float, list[np.ndarray]] = {point: [] for point in points}
    for index in range(-(-shape[1] // recipe.block_channels)):
        block = opened.block(index)
        channels = recipe.block_range(index)[: shape[1] - index * recipe.block_channels]
        span = slice(channels.start, channels.stop)
        # A mistaken convention shows best at the highest point.
        if index == 0 and llrs:
            _require_our_llrs(values[-1, span], block["symbols"][span], qam, path, flip_sign, from_3gpp)
        elif index == 0:
            _require_our_decisions(values[-1, span], decided[-1, span], block["symbols"][span], qam, path)
        for at, point in enumerate(points):
            pieces[point].append(
                tally.count(recipe, channels, block, decided[at, span], None if soft is None else soft[at, span])
            )
    options: dict[str, object] = {"dataset": opened.name if opened.official else opened.path, "var": var, "name": name}
    options |= {"snr": None if snr is None else ",".join(f"{point:g}" for point in points)} | goal.flags(opened.digest)
    options |= protocol.flags | {"llrs": llrs, "flip-sign": flip_sign, "from-3gpp": from_3gpp}
    record = Record.of(
        opened,
        DetectorFacts(name=name or path.stem, file_digests={"decisions": file_digest(path)}),
        goal,
        protocol,
        self_reported=True,
        hard_llrs=tally.soft and not llrs,
        by_vector=tally.by_vector,
        word_drops=drops_of_a_word(opened) if tally.words and not recipe.slot else None,
        versions={"mimobench": __version__},
        command=command_line("score", path.name, *as_flags(options)),
    )
    result = Result(record.as_dict(), {point: tally.settle(counts) for point, counts in pieces.items()})
    store_result(result, output, force)
    return result


# What each convention is, and the values of --flip-sign and --from-3gpp that read it.
_READINGS = {
    None: ("are log P(1) / P(0) for our own bits", (False, False)),
    Convention.INVERTED: (
        "have a flipped sign: either they are log P(0) / P(1), as MATLAB gives them, or they are for the bits of "
        "3GPP TS 38.211, as Sionna's are, each of which is the complement of ours (see mimobench.llrs_from_3gpp)",
        (True, False),
    ),
    Convention.THREE_GPP: (
        "are in the bit order of 3GPP TS 38.211, as Sionna gives them (see mimobench.llrs_from_3gpp)",
        (False, True),
    ),
    Convention.THREE_GPP_INVERTED: (
        "are in the bit order of 3GPP TS 38.211 with the sign log P(0) / P(1), as MATLAB's 5G Toolbox gives them",
        (True, True),
    ),
}


def _require_our_llrs(values: np.ndarray, sent: np.ndarray, qam: Qam, path: Path, *given: bool) -> None:
    """`values` are as the file has them, and `given` says whether --flip-sign and --from-3gpp were given."""
    if mistake := no_llrs(values, sent, qam):
        raise MimobenchError(f"the values in {path} {mistake}")
    if not other_convention(qam.symbols_of(_as_llrs(values, path, *given) > 0), sent, qam):
        return
    convention = other_convention(qam.symbols_of(values > 0), sent, qam)
    if convention not in _READINGS:
        raise _other_labels(path)
    finding, wanted = _READINGS[convention]
    changes = [
        f"{'add' if needed else 'leave out'} {flag}"
        for flag, needed, present in zip(("--flip-sign", "--from-3gpp"), wanted, given, strict=True)
        if needed != present
    ]
    raise MimobenchError(f"the LLRs in {path} {finding}; {' and '.join(changes)}")


def _other_labels(path: Path, which: str = "another Gray labelling or bit order") -> MimobenchError:
    return MimobenchError(
        f"the answers in {path} follow {which}; in ours, {OUR_LABELS}, "
        "so take the labels from the dataset's `constellation`"
    )


def _require_our_decisions(values: np.ndarray, decided: np.ndarray, sent: np.ndarray, qam: Qam, path: Path) -> None:
    if values.dtype.kind == "c":
        grid = 2 / qam.spacing
        wrong = np.mean(decided != sent)
        readings = {
            f"lie on the grid of +-1, +-3 and so on; divide them by sqrt({grid**2:.0f}), for unit mean energy": values
            / grid,
            "are conjugated; in MATLAB, transpose with .' and not with '": values.conj(),
        }
        for mistake, other in readings.items():
            if wrong - np.mean(qam.nearest(other) != sent) > max(0.15, 2.5 / math.sqrt(sent.size)):
                raise MimobenchError(f"the estimates in {path} {mistake}")
    elif (convention := other_convention(decided, sent, qam)) is Convention.THREE_GPP:
        raise _other_labels(path, "another Gray labelling, that of 3GPP TS 38.211")
    elif convention:
        raise _other_labels(path)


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
    axes = "slot x data element" if recipe.slot else "channel x vector"
    raise MimobenchError(
        f"the {'LLRs' if bits else 'decisions'} in {path} are {show_shape(shape)}, and {dataset.name} needs "
        f"point x {axes} x user{' x bit' if bits else ''} = {show_shape(wanted)}; {remedy}"
    )


def _as_llrs(values: np.ndarray, path: Path, flip_sign: bool, from_3gpp: bool) -> np.ndarray:
    if values.dtype.kind == "c" or np.isnan(values).any():
        raise MimobenchError(
            f"{path} holds {'complex' if values.dtype.kind == 'c' else 'NaN'} LLRs; give a real number for every bit"
        )
    llrs = values.astype(float, copy=False)
    if from_3gpp:
        llrs = -llrs[..., places_in_3gpp(llrs.shape[-1])]
    return -llrs if flip_sign else llrs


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
