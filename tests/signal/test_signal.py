import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from mimobench import MimobenchError
from mimobench.signal.qam import ORDERS, Qam
from mimobench.signal.real import complex_vector, posterior, real_matrix, real_vector
from mimobench.signal.snr import from_decibels, parse_snr


@pytest.mark.parametrize("order", ORDERS)
def test_constellation_has_unit_energy_and_gray_labels(order):
    qam = Qam(order)
    distances = np.abs(qam.points[:, None] - qam.points)
    first, second = np.nonzero(np.isclose(distances, qam.spacing, rtol=1e-4))
    assert np.mean(np.abs(qam.points) ** 2) == pytest.approx(1, rel=1e-6)
    assert len(first) == 4 * qam.side * (qam.side - 1)
    assert (np.bitwise_count(first ^ second) == 1).all()


@given(st.sampled_from(ORDERS), st.complex_numbers(max_magnitude=5))
def test_slicing_finds_a_nearest_point(order, value):
    distances = np.abs(Qam(order).points - value)
    assert distances[Qam(order).nearest(np.array([value]))[0]] <= distances.min() + 1e-6


def test_real_form_is_the_same_product():
    generator = torch.Generator().manual_seed(0)
    H, x = (torch.randn(shape, dtype=torch.complex128, generator=generator) for shape in ((5, 3), (3,)))
    assert torch.allclose(complex_vector(real_matrix(H) @ real_vector(x)), H @ x)


def test_posterior_of_two_levels_is_tanh():
    r = torch.linspace(-3, 3, 13)
    mean, variance = posterior(r, torch.tensor(0.7), torch.tensor([-1.0, 1.0]))
    assert torch.allclose(mean, torch.tanh(r / 0.7), atol=1e-6)
    assert torch.allclose(variance, 1 - mean**2, atol=1e-6)


@given(st.floats(-200, 200))
def test_decibels(value):
    assert from_decibels(value) == pytest.approx(10 ** (value / 10), rel=1e-13)


def test_ranges_include_their_end_without_rounding_drift():
    assert parse_snr("0:0.3:0.1") == (0.0, 0.1, 0.2, 0.3)
    assert parse_snr("-2:2:2, 7") == (-2.0, 0.0, 2.0, 7.0)


@pytest.mark.parametrize(
    "text", ["", "18:10:1", "10:18:0", "10:1:18", "10:12:18", "a", "nan", "1:2:3:4", "0:100:0.01", "999"]
)
def test_bad_snr_lists_are_refused(text):
    with pytest.raises(MimobenchError):
        parse_snr(text)
