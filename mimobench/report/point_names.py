"""Where the names of a chart's points go, so that none can be taken for a neighbour's."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

Point = tuple[float, float]
_LINE = 13
_BESIDE, _CLEAR = 8, 10  # from its own marker, and at least from any other
_REACHES = (16, 26, 40, 56, 76)


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def meets(self, other: "Box") -> bool:
        return (
            self.left < other.right and other.left < self.right and self.top < other.bottom and other.top < self.bottom
        )

    def holds(self, other: "Box") -> bool:
        return (
            self.left < other.left and other.right < self.right and self.top < other.top and other.bottom < self.bottom
        )


class Label(NamedTuple):
    box: Box
    pointer: list[Point]  # a line from the marker, unless the name is right beside it


def place_labels(names: list[tuple[Point, str]], line: list[Point], frame: Box) -> list[Label | None]:
    """Each in turn takes the nearest free place, off the level and upright parts of `line`. Some may find none."""
    walls = [_around(*ends, by=1) for ends in pairwise(line)]
    taken: list[Box] = []
    labels: list[Label | None] = []
    for point, name in names:
        others = [other for other, _ in names if math.dist(other, point) > 1]
        kept_clear = [*walls, *taken, *(_around(other, by=_CLEAR) for other in others)]
        uncrossed = [*taken, *(_around(other, by=4) for other in others)]
        free = (
            label
            for label in _places(point, _width(name))
            if frame.holds(label.box)
            and not any(map(label.box.meets, kept_clear))
            and not any(step.meets(box) for step in _steps(label.pointer) for box in uncrossed)
        )
        labels.append(label := next(free, None))
        taken += [label.box, *_steps(label.pointer)] if label else []
    return labels


def _width(name: str) -> float:
    """Roughly, in Arial of size 12. The chart fits the name to this width, whatever font draws it."""
    return 2 + sum(3.6 if letter in "fijlrt[]-.* " else 10.4 if letter in "mw" else 6.8 for letter in name)


def _around(*points: Point, by: float) -> Box:
    xs, ys = zip(*points, strict=True)
    return Box(min(xs) - by, min(ys) - by, max(xs) + by, max(ys) + by)


def _places(point: Point, width: float) -> Iterator[Label]:
    straight = [(1, 0), (-1, 0), (0, 1), (0, -1)]
    slanted = product((1, -1), (0.5, -0.5, 1, -1, 2, -2))
    for reach, (across, down) in [*product([_BESIDE], straight), *product(_REACHES, [*straight, *slanted])]:
        step = reach / math.hypot(across, down)
        x = round(point[0] + step * across, 1)
        y = round(point[1] + step * down, 1)
        left = x + width * (across - 1) / 2
        top = y + _LINE * (max(-1, min(1, down)) - 1) / 2
        yield Label(Box(left, top, left + width, top + _LINE), [point, (x, y)] if reach > _BESIDE else [])


def _steps(pointer: list[Point]) -> Iterator[Box]:
    for (x, y), (to_x, to_y) in pairwise(pointer):
        length = round(math.hypot(to_x - x, to_y - y))
        for done in range(_BESIDE, length, 3):
            yield _around((x + (to_x - x) * done / length, y + (to_y - y) * done / length), by=1)
