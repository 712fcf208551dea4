"""The loop of detector and decoder, and the words that it works on."""

import numpy as np

from mimobench.coding.feedback import CERTAIN_LLR, SoftDecisions, decode_with_feedback
from mimobench.coding.words import ScrambledWords

SHAPE = (3, 128, 2, 4)
BITS = np.random.default_rng(0).integers(2, size=SHAPE, dtype=np.uint8)
SIGNS = 2.0 * BITS - 1


def gaussian_llrs(spreads):
    """With a spread for each group and user."""
    spread = np.array(spreads)[:, None, :, None]
    return (spread**2 / 2 * SIGNS + spread * np.random.default_rng(1).standard_normal(SHAPE)).clip(-20, 20)


def test_words_that_pass_are_certain_and_their_groups_are_left_alone():
    words = ScrambledWords(BITS, 0.5)
    asked = []

    def detect(groups, prior):
        asked.append((groups.tolist(), prior))
        # A word that has passed keeps its message, whatever comes after.
        return np.where(abs(prior) == CERTAIN_LLR, -9, 9) * SIGNS[groups]

    first = gaussian_llrs([[5, 5], [5, 1.5], [1.5, 1.5]])
    before = words.wrong(decode_with_feedback(first, detect, words.decode, 1))
    assert before.tolist() == [[False, False], [False, True], [True, True]]
    assert not words.wrong(decode_with_feedback(first, detect, words.decode, 5)).any()
    ((groups, prior),) = asked
    assert groups == [1, 2]
    assert (prior[0, :, 0] == CERTAIN_LLR * SIGNS[1, :, 0]).all()
    assert abs(prior[1]).max() < 20


def test_the_prior_is_the_decoders_scaled_extrinsic_part():
    priors = []

    def decode(words, llrs):
        return SoftDecisions(np.zeros((len(llrs), 1)), llrs + 2, np.zeros(len(llrs), bool))

    def detect(groups, prior):
        priors.append(prior)
        return 7 * SIGNS

    decode_with_feedback(3 * SIGNS, detect, decode, 3, scale=0.25)
    assert np.array_equal(priors, np.full((2, *SHAPE), 0.5))


def test_llrs_that_know_nothing_get_priors_that_know_nothing():
    words = ScrambledWords(BITS, 0.25)
    priors = []

    def detect(groups, prior):
        priors.append(prior)
        return prior

    guesses = 6 * np.random.default_rng(2).standard_normal(SHAPE)
    assert words.wrong(decode_with_feedback(guesses, detect, words.decode, 4)).all()
    agreement = np.sign(priors[0] * SIGNS)
    assert np.count_nonzero(agreement) > BITS.size / 2
    assert abs(agreement.sum()) < 4 * np.sqrt(BITS.size)
