"""Count a network's multiplications, by the rule that the built-in detectors' own counts follow.

Matrix products, factorisations and transforms count, a complex multiplication as four. Element-wise work does not.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from mimobench.contract.detector import Detector
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario

_HEAVY = re.compile(
    r"linalg|solve|chol|svd|qr|eig|fft|rnn|lstm|gru|attention|transformer|mm|matmul|addr|conv|linear|dist|matrix|sparse"
    r"|mkldnn|cudnn|sampler"
)
_OF_PYTORCH = ("aten", "prim", "prims", "profiler")
_EXITS = ("numpy", "__array__", "__dlpack__", "tolist", "data_ptr")
# A number or two, such as a noise variance, cannot carry the problem.
_FEW = 2


class AtLeast(float):
    """A count that leaves out an operation whose cost is not known."""

    uncounted: str  # that operation

    def __new__(cls, count: float, uncounted: str = "") -> Self:
        limit = super().__new__(cls, count)
        limit.uncounted = uncounted
        return limit


def divided(count: float, parts: int) -> float:
    """It stays a lower limit if it is one."""
    return AtLeast(count / parts, count.uncounted) if isinstance(count, AtLeast) else count / parts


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


def _recurrent(inputs: Tensor, of_input: Tensor, of_state: Tensor, *_: Any) -> float:
    return inputs.numel() / inputs.shape[-1] * (of_input.numel() + of_state.numel())


def _transform(name: str, given: Tensor, axes: list[int], output: Tensor) -> float:
    """N / 2 log2 N complex multiplications for N points, and half as many for real ones."""
    signal = output if name == "_fft_c2r" else given
    points = math.prod(signal.shape[axis] for axis in axes)
    return (2 if name == "_fft_c2c" else 1) * signal.numel() * math.log2(points)


_RULES: dict[str, Callable[..., float]] = {
    **dict.fromkeys(("mm", "bmm", "mv", "dot", "vdot"), _product),
    **dict.fromkeys(("addmm", "baddbmm", "addbmm", "addmv"), lambda _, left, right: _product(left, right)),
    "mkldnn_rnn_layer": _recurrent,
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
    **dict.fromkeys(("_linalg_check_errors", "linalg_vector_norm", "cummax", "cummin"), lambda *_: 0),
}


class _Counter(TorchDispatchMode):
    total = 0.0
    uncounted = ""  # the first operation whose cost is not known
    paused = False
    _last_product: tuple[Tensor, Tensor, Tensor] | None = None  # the result of a broadcast, and its factors

    def leave_out(self, operation: str) -> None:
        self.uncounted = self.uncounted or operation

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if self.paused:
            return function(*args, **kwargs)
        name = function.overloadpacket.__name__.rstrip("_")
        # Under torch.inference_mode, operations such as matmul arrive whole.
        if name not in _RULES and function.namespace == "aten":
            with self:
                if (output := function.decompose(*args, **kwargs)) is not NotImplemented:
                    return output
        output = function(*args, **kwargs)
        factor = 4 if any(isinstance(value, Tensor) and value.is_complex() for value in args) else 1
        if function.namespace not in _OF_PYTORCH:
            self.leave_out(f"{function.namespace}::{name}")
        elif name in ("convolution", "_convolution"):
            # Each output, or each input if it is transposed, meets one filter.
            self.total += factor * (args[0] if args[6] else output).numel() * args[1][0].numel()
        elif name.startswith("_fft_"):
            self.total += _transform(name, args[0], args[1], output)
        elif name in _RULES:
            self.total += factor * _RULES[name](*args)
        elif name == "mul" and isinstance(args[1], Tensor) and args[0].shape != args[1].shape:
            self._last_product = output, *args[:2]
        elif name in ("sum", "mean") and len(args) > 1:
            self.total += factor * self._contraction(*args[:2])
        elif _HEAVY.search(name) and torch.Tag.pointwise not in function.tags:
            self.leave_out(name.lstrip("_"))
        return output

    def _contraction(self, values: Tensor, axes: list[int] | None) -> int:
        """A broadcast product, summed over an axis that both factors have, is a matrix product by another name."""
        if self._last_product is None or self._last_product[0] is not values or not isinstance(axes, list):
            return 0
        shapes = [(1,) * (values.ndim - factor.ndim) + factor.shape for factor in self._last_product[1:]]
        return values.numel() if any(shapes[0][axis] == shapes[1][axis] > 1 for axis in axes) else 0


class _ExitWatcher(TorchFunctionMode):
    """Numbers that leave PyTorch, for NumPy or a compiled kernel, are worked on out of the counter's sight."""

    def __init__(self, counter: _Counter) -> None:
        super().__init__()
        self._counter = counter

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = getattr(function, "__name__", "")
        # A mask, such as that of a slot's data elements, carries no samples.
        if name in _EXITS and not self._counter.paused and args[0].numel() > _FEW and args[0].dtype != torch.bool:
            self._counter.leave_out(f"work outside PyTorch, after Tensor.{name}")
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
            if cost is None or isinstance(cost, AtLeast):
                counter.leave_out(f"its part {kind.__name__}")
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
    return AtLeast(counter.total, counter.uncounted) if counter.uncounted else counter.total
