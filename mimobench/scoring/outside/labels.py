"""Turn outside answers into our symbols and LLRs, and refuse those that follow another convention."""

import math
from pathlib import Path

import numpy as np

from mimobench.contract.conventions import OUR_LABELS, Convention, no_llrs, other_convention
from mimobench.errors import MimobenchError
from mimobench.signal.qam import Qam, places_in_3gpp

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


def require_our_llrs(values: np.ndarray, sent: np.ndarray, qam: Qam, path: Path, *given: bool) -> None:
    """`values` are as the file has them, and `given` says whether --flip-sign and --from-3gpp were given."""
    if mistake := no_llrs(values, sent, qam):
        raise MimobenchError(f"the values in {path} {mistake}")
    if not other_convention(qam.symbols_of(as_llrs(values, path, *given) > 0), sent, qam):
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


def require_our_decisions(values: np.ndarray, decided: np.ndarray, sent: np.ndarray, qam: Qam, path: Path) -> None:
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


def as_llrs(values: np.ndarray, path: Path, flip_sign: bool, from_3gpp: bool) -> np.ndarray:
    if values.dtype.kind == "c" or np.isnan(values).any():
        raise MimobenchError(
            f"{path} holds {'complex' if values.dtype.kind == 'c' else 'NaN'} LLRs; give a real number for every bit"
        )
    llrs = values.astype(float, copy=False)
    if from_3gpp:
        llrs = -llrs[..., places_in_3gpp(llrs.shape[-1])]
    return -llrs if flip_sign else llrs


def as_symbols(values: np.ndarray, qam: Qam, path: Path) -> np.ndarray:
    if not np.isfinite(values).all():
        raise MimobenchError(f"{path} holds NaN or infinite decisions; give an estimate for every symbol")
    if values.dtype.kind == "c":
        return qam.nearest(values)
    if not np.array_equal(values, np.round(values)) or values.min() < 0 or values.max() > qam.order:
        raise MimobenchError(
            f"{path} holds real values that are no symbol indices; give 0 to {qam.order - 1}, or complex estimates"
        )
    if values.max() == qam.order:
        raise MimobenchError(f"the indices in {path} reach {qam.order}, so they seem to count from 1; subtract 1")
    return values.astype(np.uint8)
