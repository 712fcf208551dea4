"""Ranges and lists in a name's brackets, as in `ep[iterations=1:8]` and `kbest[k=8,32,128]`."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from decimal import Decimal
from itertools import product

from mimobench.errors import MimobenchError
from mimobench.plugins.spec import Spec

MOST_IN_A_SWEEP = 256
_NUMBER = r"\s*[+-]?(?:\d{1,18}\.?\d{0,18}|\.\d{1,18})(?:[eE][+-]?\d{1,2})?\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")


def may_be_swept(spec: Spec) -> list[str]:
    """The parameters whose text reads as a range or a list. Only their types can tell whether it is one."""
    return [key for key, text in spec.parameters.items() if "," in text or _RANGE.fullmatch(text)]


def swept(spec: Spec, keys: Collection[str]) -> list[Spec]:
    """One for each combination of the values of the parameters `keys`. The last parameter changes fastest."""
    choices = [values_of(key, text) if key in keys else [text] for key, text in spec.parameters.items()]
    require_sweep_size(f"the sweep of {spec.name} over {', '.join(keys)}", math.prod(map(len, choices)))
    return [replace(spec, parameters=dict(zip(spec.parameters, values, strict=True))) for values in product(*choices)]


def require_sweep_size(subject: str, size: int) -> None:
    if size > MOST_IN_A_SWEEP:
        raise MimobenchError(
            f"{subject} has {size:,} members, over the limit of {MOST_IN_A_SWEEP}; give fewer values or a larger step"
        )


def values_of(key: str, text: str) -> list[str]:
    """The distinct values of a comma list of values and ranges, in order. A range is START:END[:STEP], END included."""
    values = []
    for part in map(str.strip, text.split(",")):
        if not part:
            raise MimobenchError(f"the list {key}={text} has an empty place; remove a comma")
        values += _range(key, part) if _RANGE.fullmatch(part) else [part]
    return list(dict.fromkeys(values))


def _range(key: str, text: str) -> list[str]:
    numbers = [Decimal(number.strip()) for number in text.split(":")]
    start, end = numbers[:2]
    if len(numbers) == 2 and start == end:
        return [f"{start.normalize():f}"]
    step = numbers[2] if len(numbers) == 3 else Decimal(1)
    if not 0 < step <= end - start:
        raise MimobenchError(
            f"the range {key}={text} takes no step; write START:END:STEP (not MATLAB's order), as in 2:8:2"
        )
    count = int((end - start) / step) + 1
    require_sweep_size(f"the range {key}={text}", count)
    return [f"{(start + index * step).normalize():f}" for index in range(count)]
