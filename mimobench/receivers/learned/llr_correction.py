"""A learned mixture of several detectors' LLRs."""

import torch
from torch import Tensor, nn

SOURCES = 3
_FEATURES = 2 * SOURCES + 5
_WIDTH = 16
MULTIPLICATIONS = _WIDTH * (_FEATURES + _WIDTH + SOURCES)  # for one bit


class LlrCorrection(nn.Module):
    """Each bit's weights follow from sizes and agreements alone, so 0 and 1 are treated alike.

    A new one returns the first source.
    """

    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Sequential(nn.Linear(_FEATURES, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, _WIDTH), nn.ReLU())
        self.weights = nn.Linear(_WIDTH, SOURCES)
        nn.init.zeros_(self.weights.weight)
        nn.init.zeros_(self.weights.bias)

    def forward(self, llrs: Tensor, doubt: Tensor) -> Tensor:
        """From `llrs` (slots, data elements, users, bits, sources), and the variance of each symbol under the first."""
        relative = llrs * llrs[..., :1].sign()
        bits = llrs.shape[3]
        # The first bit of a component is its sign, and the last its finest.
        significance = torch.arange(bits, device=llrs.device) % (bits // 2) / 2
        doubts = [doubt, doubt.mean(2, keepdim=True), doubt.mean(1, keepdim=True)]
        sizes = llrs[..., 0].abs()
        others = [significance, (sizes.mean(3, keepdim=True) / 4).log1p(), *(each[..., None].sqrt() for each in doubts)]
        context = torch.stack([each.expand_as(sizes) for each in others], -1)
        features = torch.cat([(relative / 2).tanh(), relative.asinh() / 3, context], -1)
        return llrs[..., 0] + (self.weights(self.hidden(features)) * llrs).sum(-1)
