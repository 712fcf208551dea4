"""The timer, on a made-up clock."""

from types import SimpleNamespace

import pytest

from mimobench.inspection import timing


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
