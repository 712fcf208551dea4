"""The constants of `joint`. fitting/fit_joint.py fits those of `Constants`."""

from typing import NamedTuple


class Constants(NamedTuple):
    llr_scale: float = 1.0  # on the detector's LLRs
    feedback_scale: float = 1.0  # on the decoder's extrinsic LLRs
    error_scale: float = 2.2  # on the variance of the estimate's error, which takes the soft symbols for true
    detection_step: float = 0.3  # one less EP's damping, on the way to the decoder
    estimation_step: float = 0.8  # and on the way to the channels
    variance_floor: float = 0.05  # on a posterior variance in EP, over its cavity's


DETECTION_ITERATIONS = 4
ESTIMATION_ITERATIONS = 2
DECODER_ITERATIONS = 30
# The model's mean covariance counts as so many samples of a sender's own.
USUAL_WEIGHT = 1.0
# Steps of conjugate gradients: from the pilots alone, and then from the last pass's estimate.
FIRST_STEPS = 8
LATER_STEPS = 5
# Rounds of EM on the pilots, which find the interferers before any data are detected.
INTERFERED_PILOT_ROUNDS = 3
# An interferer's symbols are known only up to a mixing that may drift over the slot. Spare senders take that up.
SPARE_INTERFERERS = 2
MOST_INTERFERERS = 8
# The loop ends once so many passes in a row have not cut its doubt by this share.
PATIENCE = 3
LEAST_PROGRESS = 0.02
# A stalled loop starts again if it thinks that a failed user's LLRs carry this much more than the code needs. It has
# then talked itself into a wrong channel, as it can at a high SNR on a drop whose delays are unusually long.
OVERCONFIDENCE = 0.1
# The fits of a new start assume noise of at least this share of the signal, and this many times the last start's.
CAUTIOUS_SHARE = 0.1
CAUTION_GROWTH = 3.0
# A new start also gives each direction in frequency this share of a sender's power, for delays that are rare.
RARE_SHARE = 0.01
