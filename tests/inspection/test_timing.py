"""The timer, on a made-up clock."""

from types import SimpleNamespace

import pytest

from mimobench import load_detector
from mimobench.data.recipe import Recipe
from mimobench.inspection import timing
from mimobench.inspection.complexity import with_plain_forms
from mimobench.running.pool import InProcess
from mimobench.running.subjects import subjects_of


@pytest.mark.parametrize(("seconds_a_vector", "disturbed_until"), [(4e-6, 0.1), (1e-3, 0), (0.5, 0)])
def test_time_of_a_batch_is_found_whatever_the_speed_and_after_a_disturbance(
    monkeypatch, seconds_a_vector, disturbed_until
):
    clock = SimpleNamespace(now=0.0, process_time=lambda: clock.now)
    monkeypatch.setattr(timing, "time", clock)

    def prepare(count):
        def run():
            clock.now += count * seconds_a_vector * (2 if clock.now < disturbed_until else 1)

        return run

    assert timing._milliseconds_a_batch(prepare) == pytest.approx(1e3 * timing.BATCH * seconds_a_vector)
    assert clock.now < 5


@pytest.mark.parametrize("seconds_a_vector", [1e-6, 7e-6, 1e-4, 3e-4, 1e-2])
def test_a_clock_that_ticks_as_on_windows(monkeypatch, seconds_a_vector):
    tick = 1 / 64
    clock = SimpleNamespace(now=0.003, process_time=lambda: clock.now // tick * tick)
    monkeypatch.setattr(timing, "time", clock)

    def prepare(count):
        def run():
            clock.now += count * seconds_a_vector

        return run

    # A loop of 0.1 s is out by one tick at most.
    expected = pytest.approx(1e3 * timing.BATCH * seconds_a_vector, rel=tick / 0.1)
    assert timing._milliseconds_a_batch(prepare) == expected


def test_each_compiled_detector_is_followed_by_its_plain_form():
    forms = with_plain_forms(subjects_of("ep[iterations=2],mmse[kernel=false],detnet"), InProcess().call)
    assert [form.name for form in forms] == [
        *("ep[iterations=2]", "ep[iterations=2,kernel=false]", "mmse[kernel=false]", "detnet")
    ]


def test_the_soft_time_is_that_of_the_llrs(monkeypatch):
    # In place of a time, the size of what the timed call returns.
    monkeypatch.setattr(timing, "_milliseconds_a_batch", lambda prepare: getattr(prepare(3)(), "shape", None))
    recipe = Recipe(rx=4, tx=2, snr_db=(10,), channels=4, vectors=1)
    detector = load_detector("mmse[kernel=false]")
    assert timing.count_and_time(detector, recipe, soft=True)["soft_ms"] == (3, 1, 2, 4)
    assert "soft_ms" not in timing.count_and_time(detector, recipe)
