"""What the tight bounds share: each is the best detector that has a hint beside y.

The hint is a weighted list of vectors that holds the sent one, drawn so that the weights are exactly the sent vector's
posterior given y and the hint. A detector without the hint cannot do better. A longer list gives less away.
"""

import hashlib
from typing import ClassVar

import numpy as np
import torch

from mimobench.contract.detector import Reference, Truth
from mimobench.contract.observation import Observation
from mimobench.errors import MimobenchError
from mimobench.signal.llrs import llrs_from_probabilities
from mimobench.signal.qam import Qam

_VECTORS_AT_ONCE = 64
_LEAST_NOISE = 1e-12


class PosteriorBound(Reference):
    """Its LLRs are exact, so no detector has a higher rate.

    It decides for the likeliest symbols, so no detector has a lower SER. With `bitwise` it decides for the likeliest
    bits, and bounds the BER in place of the SER. The BLER depends on a decoder too, and is not bounded.
    """

    kernel: ClassVar[bool] = True  # it has no other form
    noise_laws = ("gaussian",)

    bitwise: bool = False

    def bounded_measures(self) -> list[str]:
        return ["ber" if self.bitwise else "ser", "rate"]

    def posteriors(self, obs: Observation, sent: np.ndarray) -> np.ndarray:
        """The probabilities (V, Nt, real level, imaginary level) for one channel's vectors.

        `sent` (V, 2 Nt) has the index of each real component's level.
        """
        raise NotImplementedError

    def given_truth(self, obs: Observation, truth: Truth, soft: bool) -> tuple[np.ndarray, np.ndarray | None]:
        if truth.noise_law not in self.noise_laws:
            raise MimobenchError(f"this bound does not hold in {truth.noise_law} noise; use `bound`")
        qam = Qam(len(obs.constellation))
        grid = (qam.levels[:, None] + 1j * qam.levels).ravel()
        symbol_at = qam.nearest(grid)
        sent = np.concatenate(np.divmod(np.argsort(symbol_at)[truth.symbols], qam.side), 2)
        decided = np.empty(truth.symbols.shape, np.uint8)
        llrs = np.empty((*decided.shape, qam.bits))
        for channel in range(len(sent)):
            for start in range(0, sent.shape[1], _VECTORS_AT_ONCE):
                vectors = slice(start, start + _VECTORS_AT_ONCE)
                joint = self.posteriors(obs.select(slice(channel, channel + 1), vectors), sent[channel, vectors])
                decided[channel, vectors] = symbol_at[joint.reshape(*joint.shape[:2], -1).argmax(2)]
                components = np.concatenate([joint.sum(3), joint.sum(2)], 1)
                llrs[channel, vectors] = llrs_from_probabilities(torch.from_numpy(components)).numpy()
        if self.bitwise:
            decided = qam.symbols_of(llrs > 0)
        return decided, llrs if soft else None


def coldness(obs: Observation) -> float:
    """A vector's likelihood is exp(-coldness |y - Hx|^2), where the levels of x are scaled to unit spacing."""
    return Qam(len(obs.constellation)).spacing ** 2 / max(obs.noise_var, _LEAST_NOISE)


def random_words(obs: Observation, count: int) -> np.ndarray:
    """Random numbers (V, count) of 63 bits. Each vector's follow from the seed and its own y, whatever its batch."""
    seed = f"{obs.seed}:".encode()
    received = obs.y[0].numpy(force=True).astype("<c8")
    digests = [hashlib.shake_128(seed + vector.tobytes()).digest(8 * count) for vector in received]
    return (np.stack([np.frombuffer(digest, "<u8") for digest in digests]) >> np.uint64(1)).astype(np.int64)
