from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from mimobench.report.point_names import Box, place_labels

FRAME = Box(0, 0, 400, 300)
POINTS = st.tuples(st.integers(5, 15), st.integers(5, 15)).map(lambda point: (12 * point[0], 12 * point[1]))
NAMES = st.sampled_from(["ep", "kbest[k=512]", "channelnet-conv[iterations=320]"])


def distance(point, box):
    return max(box.left - point[0], point[0] - box.right, box.top - point[1], point[1] - box.bottom)


@given(st.dictionaries(POINTS, NAMES, min_size=1, max_size=12))
def test_a_name_is_nearest_to_its_own_point_or_points_at_it(names):
    labels = zip(names, place_labels(list(names.items()), [], FRAME), strict=True)
    placed = {point: label for point, label in labels if label}
    assert not any(first.box.meets(second.box) for first, second in combinations(placed.values(), 2))
    for point, (box, pointer) in placed.items():
        assert FRAME.holds(box)
        if pointer:
            assert pointer[0] == point and abs(distance(pointer[1], box)) < 1e-6
        else:
            assert min(names, key=lambda other: distance(other, box)) == point


def test_a_name_keeps_off_the_line():
    (label,) = place_labels([((100, 100), "kbest")], [(100, 0), (100, 100), (400, 100)], FRAME)
    assert label.box.right < 100 and not label.pointer
