"""Whether the arrays of a link from elsewhere are what they are said to be."""

from typing import Any

import numpy as np

from mimobench.data.blocks import Block
from mimobench.errors import MimobenchError
from mimobench.progress import log
from mimobench.signal.qam import Qam, places_in_3gpp

# The residuals are judged on about this many entries of each point.
_SAMPLE = 1 << 17
# Short of the factor of two between a real and a complex variance.
_CONTRADICTING = 1.6
_OFF_THE_POINT = 1e-3
_MOST_PAIRED = 32  # vectors of a channel


def as_array(name: str, values: Any, dtype: Any = None) -> np.ndarray:
    """Finite numbers from an array, a tensor or a list."""
    try:
        array = np.asarray(values.numpy(force=True) if hasattr(values, "requires_grad") else values)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc" or not array.size:
        raise MimobenchError(f"{name} is not an array of numbers; give a NumPy array or a tensor")
    if dtype is not None:
        with np.errstate(over="ignore"):
            array = array.astype(dtype, copy=False)
    if bad := int(array.size - np.isfinite(array).sum()):
        raise MimobenchError(
            f"{name} has {bad:,} values that are NaN or infinite; leave out the channels that have them"
        )
    return array


def symbol_indices(symbols: np.ndarray, qam: Qam) -> np.ndarray:
    """Our indices, from complex points or from indices."""
    if symbols.dtype.kind == "c":
        indices = qam.nearest(symbols)
        if off := int((np.abs(qam.points[indices] - symbols) > _OFF_THE_POINT).sum()):
            energy = np.mean(np.abs(symbols) ** 2)
            remedy = "check qam" if 0.8 < energy < 1.25 else f"their mean energy is {energy:.3g}, so scale them to 1"
            raise MimobenchError(f"{off:,} symbols are off the constellation of {qam.order}-QAM; {remedy}")
        return indices
    if not np.array_equal(symbols, np.round(symbols)) or symbols.min() < 0 or symbols.max() > qam.order:
        raise MimobenchError(
            f"the symbols are off the constellation of {qam.order}-QAM; give its complex points, or indices from 0 to "
            f"{qam.order - 1}"
        )
    if symbols.max() == qam.order:
        raise MimobenchError(f"the symbols reach {qam.order}, so they seem to count from 1; subtract 1")
    return symbols.astype(np.uint8)


def require_consistent(arrays: Block, noise_var: np.ndarray, qam: Qam, trusted: bool) -> None:
    """Hold y - Hx to the noise variance, at each point."""
    _, channels, vectors, rx = arrays["y"].shape
    vectors = min(vectors, max(1, _SAMPLE // rx))
    some = slice(None, None, max(1, channels * vectors * rx // _SAMPLE))
    H = arrays["H"][some].astype(complex)
    symbols = arrays["symbols"][some, :vectors]
    received = arrays["y"][:, some, :vectors].astype(complex)
    _require_matching(received[noise_var.argmin()], H, symbols, qam)
    for y, stated in zip(received, noise_var, strict=True):
        _require_noise_var(y, H, qam.points[symbols].astype(complex), stated, trusted)


def _power(values: np.ndarray) -> float:
    return float(np.mean(np.abs(values) ** 2))


def _require_matching(y: np.ndarray, H: np.ndarray, symbols: np.ndarray, qam: Qam) -> None:
    """Refuse symbols or channels that would explain y clearly better if they were read another way."""
    x = qam.points[symbols]
    from_3gpp = qam.symbols_of(1 - qam.bits_of(symbols)[..., places_in_3gpp(qam.bits)])
    mistakes = {
        "the symbols are indices in the labels of 3GPP TS 38.211, as Sionna's are; give the complex points": (
            qam.points[from_3gpp] @ H.mT
        ),
        "the symbols seem to count from 1; subtract 1": qam.points[(symbols.astype(int) - 1) % qam.order] @ H.mT,
        "H is conjugated; in MATLAB, transpose with .' and not with '": x @ H.conj().mT,
        "the symbols are conjugated; in MATLAB, transpose with .' and not with '": x.conj() @ H.mT,
    }
    if H.shape[1] == H.shape[2]:
        mistakes["H is transposed; give channels x antennas x users"] = x @ H
    clean = x @ H.mT
    residual = _power(y - clean)
    mistake = min(mistakes, key=lambda name: _power(y - mistakes[name]))
    chance = 1 + 4 / np.sqrt(y.size)
    if _power(y - mistakes[mistake]) * 1.2 * chance < residual:
        raise MimobenchError(mistake)
    if residual > chance * _power(y):
        raise MimobenchError(
            "y is no nearer to Hx than to zero; check that y, H and the symbols belong together and have one scale, "
            "and give the symbols as complex points if their labels may not be ours"
        )


def _require_noise_var(y: np.ndarray, H: np.ndarray, x: np.ndarray, stated: float, trusted: bool) -> None:
    limit = _CONTRADICTING * (1 + 4 / np.sqrt(y.size))
    residual = _power(y - x @ H.mT)
    cause = f"noise_var is {stated:.3g}, and y - Hx has a variance of {residual:.3g}"
    if residual * limit < stated:
        raise MimobenchError(f"{cause}; give the variance of one complex entry of the noise, at the scale of y")
    if residual < limit * stated:
        return
    if trusted or _is_quantised(y) or _noise_without_errors_in_H(y - x @ H.mT, x) < limit * stated:
        log.warning("Note: %s. Detectors are not told of the rest, such as an estimate's error or an ADC's.", cause)
        return
    raise MimobenchError(
        f"{cause}, which no error in H is seen to account for; give the variance of one complex entry, not of a real "
        "part, or pass --trust-noise-var if the rest is interference or distortion"
    )


def _noise_without_errors_in_H(residuals: np.ndarray, x: np.ndarray) -> float:
    """The variance that is left once any error in H is allowed for, or infinity if the data cannot tell."""
    channels, vectors, users = x.shape
    if vectors >= 2 * users:
        unexplained = residuals - x @ (np.linalg.pinv(x) @ residuals)
        return _power(unexplained) * vectors / (vectors - users)
    # Too few vectors to fit H anew. But its error gives a channel's residuals the covariance a X X^H + noise I.
    x, residuals = x[:, :_MOST_PAIRED], residuals[:, :_MOST_PAIRED]
    grams = x @ x.conj().mT
    terms = np.stack([grams, np.broadcast_to(np.eye(x.shape[1]), grams.shape)], 1).reshape(channels, 2, -1)
    covariances = (residuals @ residuals.conj().mT).reshape(channels, -1, 1) / residuals.shape[2]
    normal = (terms.conj() @ terms.mT).real
    moments = (terms.conj() @ covariances).real
    if channels < 2 or np.linalg.cond(normal.sum(0)) > 1e9:
        return np.inf
    inverse = np.linalg.inv(normal.sum(0))
    fit = inverse @ moments.sum(0)
    standard_error = np.linalg.norm((inverse @ (moments - normal @ fit))[:, 1])
    return float(fit[1, 0] + standard_error)


def _is_quantised(y: np.ndarray) -> bool:
    """Whether an antenna's real parts repeat, on one channel or on all, as those of a continuous law do not."""
    sizes = np.abs(np.concatenate([y.real, y.imag], 1))
    repeats = [np.diff(np.sort(values, axis), axis=axis) == 0 for values, axis in ((sizes, 1), (sizes.ravel(), 0))]
    return any(repeated.size and repeated.mean() > 0.1 for repeated in repeats)
