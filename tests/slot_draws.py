"""Slots that are made in memory, with their truth."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mimobench.contract.from_blocks import slot_of, true_estimate
from mimobench.contract.receiver import ChannelEstimate
from mimobench.contract.scenario import Scenario, scenario_of
from mimobench.contract.slot import Slot
from mimobench.data.recipe import Recipe
from mimobench.data.slot_blocks import send_slots
from mimobench.data.slot_channels import slot_channels
from mimobench.scoring.measures.bler import decode_received
from mimobench.slots.settings import SlotSettings


class Drawn(NamedTuple):
    scenario: Scenario
    slot: Slot
    truth: ChannelEstimate
    messages: np.ndarray

    def prepared(self, method):
        method.prepare(self.scenario)
        return method

    def wrong_blocks(self, llrs):
        return int((decode_received(self.slot._transmitter, llrs) != self.messages).any(2).sum())


@cache
def draw(channel, rx, tx, snr_db, slots=2, prbs=2, mcs=14, dmrs=2, stages=(), power_spread=None, **parameters):
    """`stages` holds pairs of an option and its value."""
    recipe = Recipe(
        channel=channel,
        rx=rx,
        tx=tx,
        snr_db=(snr_db,),
        channels=slots,
        seed=11,
        parameters=parameters,
        power_spread_db=power_spread,
        slot=SlotSettings(prbs=prbs, mcs=mcs, dmrs=dmrs),
    ).with_stages(dict(stages))
    channels = slot_channels(recipe, range(slots))
    block = send_slots(recipe, range(slots), channels)
    slot = slot_of(recipe, block, snr_db, slice(slots))
    return Drawn(scenario_of(recipe), slot, true_estimate(recipe, channels, snr_db, slice(slots)), block["messages"])
