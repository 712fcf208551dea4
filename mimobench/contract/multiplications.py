"""Count a network's multiplications, by the rule that the built-in detectors' own counts follow.

Matrix products and factorisations count, a complex multiplication as four. Element-wise work does not.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario

_HEAVY = re.compile(r"linalg|solve|chol|svd|qr|fft|rnn|lstm|gru|attention|mm|conv|linear|dist|matrix|sparse")
_EXITS = ("numpy", "__array__", "__dlpack__", "tolist", "data_ptr")
# A number or two, such as a noise variance, cannot carry the problem.
_FEW = 2


class AtLeast(float):
    """A count that leaves out an operation whose cost is not known."""


def _product(left: Tensor, right: Tensor) -> float:
    return left.numel() * (right.shape[-1] if right.ndim > 1 else 1)


def _cubic(share: float) -> Callable[..., float]:
    """`share` m n^2 for each m x n matrix, n being the shorter side."""
    return lambda matrix, *_: share * matrix.numel() * min(matrix.shape[-2:])


def _substitution(matrix: Tensor, sides: Tensor, share: float = 1) -> float:
    return share * sides.numel() * matrix.shape[-1]


def _householder(matrix: Tensor, *_: Any) -> float:
    return _cubic(1 - min(matrix.shape[-2:]) / max(matrix.shape[-2:]) / 3)(matrix)


def _attention(query: Tensor, key: Tensor, value: Tensor, *_: Any) -> float:
    return math.prod(query.shape[:-1]) * key.shape[-2] * (query.shape[-1] + value.shape[-1])


_RULES: dict[str, Callable[..., float]] = {
    **dict.fromkeys(("mm", "bmm", "mv", "dot", "vdot"), _product),
    **dict.fromkeys(("addmm", "baddbmm", "addbmm", "addmv"), lambda _, left, right: _product(left, right)),
    "linalg_cholesky_ex": _cubic(1 / 6),
    "linalg_lu_factor_ex": _cubic(1 / 3),
    "cholesky_inverse": _cubic(1 / 3),
    "linalg_inv_ex": _cubic(1),
    "_linalg_eigh": _cubic(4.5),
    "_linalg_svd": _cubic(10),
    "linalg_pinv": _cubic(11),
    "linalg_qr": lambda matrix, *_: 2 * _householder(matrix),
    "_linalg_solve_ex": lambda matrix, sides, *_: _cubic(1 / 3)(matrix) + _substitution(matrix, sides),
    "linalg_lstsq": lambda matrix, sides, *_: _householder(matrix) + _substitution(matrix, sides, 2),
    "linalg_lu_solve": lambda matrix, _, sides: _substitution(matrix, sides),
    "cholesky_solve": lambda sides, matrix, *_: _substitution(matrix, sides),
    "linalg_solve_triangular": lambda matrix, sides: _substitution(matrix, sides, 1 / 2),
    "_scaled_dot_product_flash_attention_for_cpu": _attention,
    **dict.fromkeys(("_linalg_check_errors", "linalg_vector_norm", "cummax", "cummin", "sqrt", "rsqrt"), lambda *_: 0),
}


class _Counter(TorchDispatchMode):
    total = 0.0
    complete = True
    paused = False

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        output = function(*args, **(kwargs or {}))
        if self.paused:
            return output
        name = function.overloadpacket.__name__.rstrip("_")
        factor = 4 if any(isinstance(value, Tensor) and value.is_complex() for value in args) else 1
        if name == "convolution":
            # Each output, or each input if it is transposed, meets one filter.
            self.total += factor * (args[0] if args[6] else output).numel() * args[1][0].numel()
        elif name in _RULES:
            self.total += factor * _RULES[name](*args)
        elif _HEAVY.search(name):
            self.complete = False
        return output


class _ExitWatcher(TorchFunctionMode):
    """Numbers that leave PyTorch, for NumPy or a compiled kernel, are worked on out of the counter's sight."""

    def __init__(self, counter: _Counter) -> None:
        super().__init__()
        self._counter = counter

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if getattr(function, "__name__", "") in _EXITS and not self._counter.paused and args[0].numel() > _FEW:
            self._counter.complete = False
        return function(*args, **(kwargs or {}))


@contextmanager
def _at_stated_cost(kind: type[Detector], method: str, counter: _Counter, scenario: Scenario) -> Iterator[None]:
    """While this lasts, a call of `method` adds the detector's own count, and is not looked into."""
    original = getattr(kind, method)

    def charged(part: Detector, obs: Observation) -> Any:
        if counter.paused:
            return original(part, obs)
        counter.paused = True
        try:
            cost = part.multiplications(scenario)
            shared = (cost and part.channel_multiplications(scenario)) or 0
            channels, vectors = obs.y.shape[:2]
            counter.total += channels * (shared + vectors * ((cost or 0) - shared))
            counter.complete &= cost is not None and not isinstance(cost, AtLeast)
            return original(part, obs)
        finally:
            counter.paused = False

    with mock.patch.object(kind, method, charged):
        yield


def count_multiplications(
    run: Callable[[], Any], parts: list[Detector] | None = None, scenario: Scenario | None = None
) -> float:
    """`parts` are the detectors that `run` may call on `scenario`."""
    counter = _Counter()
    with ExitStack() as stack:
        for kind in {type(part) for part in parts or ()}:
            assert scenario is not None
            for method in ("detect", "detect_soft"):
                if getattr(kind, method) is not getattr(Detector, method):
                    stack.enter_context(_at_stated_cost(kind, method, counter, scenario))
        with counter, _ExitWatcher(counter), torch.no_grad():
            run()
    return counter.total if counter.complete else AtLeast(counter.total)
