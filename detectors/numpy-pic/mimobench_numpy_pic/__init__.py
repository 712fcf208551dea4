"""Zero forcing followed by parallel interference cancellation, in NumPy."""

import numpy as np

from mimobench import Card, Detector, Observation, Scenario


class ParallelCancellation(Detector):
    card = Card(summary="Zero forcing, then parallel interference cancellation", licence="MIT", needs_noise_var=False)

    passes: int = 1

    def decline(self, scenario: Scenario) -> str | None:
        return "it needs at least as many antennas as users" if scenario.tx > scenario.rx else None

    def detect(self, obs: Observation) -> np.ndarray:
        y, H, points = (tensor.cpu().numpy() for tensor in (obs.y, obs.H, obs.constellation))
        x = y @ np.linalg.pinv(H).mT
        for _ in range(self.passes):
            decided = points[np.abs(x[..., None] - points).argmin(-1)]
            residual = y - decided @ H.mT
            x = decided + residual @ H.conj() / (np.abs(H) ** 2).sum(1, keepdims=True)
        return x
