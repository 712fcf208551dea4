"""ChannelNet-Conv."""

from dataclasses import replace
from typing import ClassVar, Literal

from mimobench.detectors.learned.channelnet_mlp import ChannelNetMLP
from mimobench.detectors.learned.channelnet_recipes import CLIPPED, PAPER
from mimobench.weights.trainable import TrainingRecipe


class ChannelNetConv(ChannelNetMLP):
    """ChannelNet-MLP with two convolutions of `taps` taps along the antennas ahead of every MLP."""

    card = replace(
        ChannelNetMLP.card, summary="ChannelNet with convolutions along the antennas, for correlated channels"
    )
    recipes: ClassVar[dict[str, TrainingRecipe]] = {"default": CLIPPED, "paper": PAPER}

    taps: Literal[3, 5, 7, 9] = 3

    def _taps(self) -> int:
        return self.taps
