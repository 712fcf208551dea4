"""The decoder's soft output."""

import numpy as np
import pytest

from mimobench.coding.decoder import decode, posterior_llrs
from mimobench.coding.ldpc import Code


def noisy_words(code, sigma, count):
    rng = np.random.default_rng(code.n)
    messages = rng.integers(2, size=(count, code.k), dtype=np.uint8)
    signs = 2.0 * code.encode(messages) - 1
    return messages, signs, (2 * (signs + sigma * rng.standard_normal(signs.shape)) / sigma**2).astype(np.float32)


@pytest.mark.parametrize(("n", "k", "sigma"), [(1024, 512, 0.87), (2048, 1536, 0.63), (600, 120, 1.55)])
def test_checks_are_met_by_the_words_that_decode(n, k, sigma):
    code = Code(n, k)
    messages, signs, llrs = noisy_words(code, sigma, 75)
    decoded = posterior_llrs(code, llrs)
    right = (decoded.messages == messages).all(1)
    assert (decoded.messages == decode(code, llrs)).all()
    assert 5 < decoded.checks_met.sum() < 70
    assert right[decoded.checks_met].all()
    assert (decoded.checks_met == right & (decoded.llrs * signs > 0).all(1)).all()


def test_the_posterior_is_calibrated_before_cycles_matter():
    code = Code(4096, 2048)
    _, signs, llrs = noisy_words(code, 0.9, 20)
    evidence = posterior_llrs(code, llrs, 3).llrs * signs
    assert np.mean(evidence < 0) < np.mean(llrs * signs < 0) - 0.005  # four standard errors
    assert np.mean(evidence < 0) == pytest.approx(np.mean(1 / (1 + np.exp(np.abs(evidence)))), rel=0.05)


def test_zeros_meet_no_checks():
    decoded = posterior_llrs(Code(1024, 512), np.zeros((3, 1024), np.float32))
    assert not decoded.checks_met.any()
    assert not decoded.llrs.any()
