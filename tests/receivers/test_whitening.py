import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from slot_draws import draw

from mimobench.contract.receiver import ChannelEstimate
from mimobench.detectors.classical.mmse import MMSE
from mimobench.receivers.pipeline import Detection
from mimobench.receivers.whitening import whiten


class Apart(MMSE):
    """Only the class itself is given several slots at once."""


@settings(max_examples=20, deadline=None)
@given(st.integers(1, 6), st.integers(1, 8), st.sampled_from([torch.complex64, torch.complex128]))
def test_whitening_gives_the_normal_equations_of_the_coloured_noise(antennas, rank, kind):
    """Single precision goes to the kernel, and double precision to the plain form."""
    chance = torch.Generator().manual_seed(0)
    both, factor = (torch.randn(5, antennas, columns, dtype=kind, generator=chance) for columns in (3, rank))
    variance = 0.2 + torch.rand(5, antennas, generator=chance)
    expected = both.mH @ torch.linalg.solve(torch.diag_embed(variance) + factor @ factor.mH, both)
    white = whiten(both[..., 2].contiguous(), both[..., :2].contiguous(), variance, factor, noise_var=0.5)
    found = torch.cat([white.H, white.y[..., None]], -1)
    assert np.allclose(found.mH @ found / 0.5, expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1, 1, 1, 1), (1, 14, 1, 1, 3), (2, 1, 24, 4, 1)])
def test_slots_that_go_together_get_the_llrs_that_they_get_apart(shape):
    drawn = draw("tdl", 4, 3, 10.0, stages=(("interferers", 2), ("inr", 5.0)))
    H, _, interference = drawn.truth
    error_var = 0.01 * torch.rand(shape, generator=torch.Generator().manual_seed(0))
    together = Detection(MMSE(), drawn.slot, ChannelEstimate(H, error_var, interference)).llrs()
    apart = Detection(Apart(), drawn.slot, ChannelEstimate(H, error_var.expand(H.shape), interference)).llrs()
    assert np.allclose(together, apart, atol=1e-3)
