"""Hide the channel code from a method that says it makes no use of it.

The constellation and the noise are symmetric, so negating some data elements leaves a slot as likely as it was. But its
bits are then no codewords, and a decoder is of no use to a method that does not know the signs.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from mimobench.contract.slot import Slot


@dataclass(frozen=True)
class SecretSigns:
    signs: np.ndarray  # (slots, data elements, 1), each +1 or -1

    @classmethod
    def drawn_for(cls, slot: Slot, seed: int | list[int]) -> Self:
        shape = (len(slot.y), int(slot.data.sum()), 1)
        return cls(np.random.default_rng(seed).choice(np.array([-1, 1], np.float32), shape))

    def applied_to(self, slot: Slot) -> Slot:
        y = slot.y.clone()
        y[:, slot.data] *= torch.from_numpy(self.signs).to(y.device)
        return replace(slot, y=y)

    def restore_estimates(self, estimates: np.ndarray) -> np.ndarray:
        """Complex estimates (slots, data elements, users) of the negated symbols become those of the sent ones."""
        return estimates * self.signs

    def restore_llrs(self, llrs: np.ndarray) -> np.ndarray:
        """Negating a symbol flips the highest bit of its real level and that of its imaginary one."""
        restored = llrs.astype(np.float32)
        restored[..., :: llrs.shape[-1] // 2] *= self.signs[..., None]
        return restored
