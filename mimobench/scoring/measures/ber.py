"""The bit error rate of the Gray labels."""

import math

import numpy as np

from mimobench.scoring.measures.base import Answers, Measure, Shape


class BitErrorRate(Measure):
    name = "ber"
    title = "BER"
    meaning = "Bit error rate"
    default_target = 1e-3
    columns = ("bit_errors",)

    def count(self, answers: Answers) -> dict[str, np.ndarray]:
        return {"bit_errors": np.bitwise_count(answers.decided ^ answers.sent).sum((1, 2))}

    def outcomes(self, counts: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        return counts["bit_errors"], np.full(len(counts), math.prod(shape))

    def burst(self, counts: np.ndarray, shape: Shape) -> int:
        return shape.users * shape.bits // 2
