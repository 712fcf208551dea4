"""The symbol error rate."""

import numpy as np

from mimobench.scoring.measures.base import Answers, Measure, Shape


class SymbolErrorRate(Measure):
    name = "ser"
    title = "SER"
    meaning = "Symbol error rate"
    default_target = 1e-3
    columns = ("wrong_vectors", "symbol_errors")

    def count(self, answers: Answers) -> dict[str, np.ndarray]:
        wrong = (answers.decided != answers.sent).sum(2)
        return {"wrong_vectors": (wrong > 0).sum(1), "symbol_errors": wrong.sum(1)}

    def outcomes(self, counts: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        return counts["symbol_errors"], np.full(len(counts), shape.vectors * shape.users)
