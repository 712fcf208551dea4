"""Slots that are made in memory, with their truth."""

from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import torch

from mimobench.contract.from_blocks import slot_of, true_estimate
from mimobench.contract.receiver import ChannelEstimate
from mimobench.contract.scenario import Scenario, scenario_of
from mimobench.contract.slot import Slot
from mimobench.data.recipe import Recipe
from mimobench.data.slot_blocks import send_slots
from mimobench.data.slot_channels import slot_channels
from mimobench.receivers.joint.channels import equations_of
from mimobench.receivers.joint.detector import SoftDetector
from mimobench.receivers.joint.loop import run_loop
from mimobench.receivers.windows import windows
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


def loop_on_the_true_channel(slot, truth, joint):
    """The LLRs of `joint`, were it told the channels of the users and of the interferers."""
    transmitter = slot._transmitter
    detector = SoftDetector(transmitter.mcs.qam, joint.constants, joint.kernel)
    whole = windows(transmitter.grid.prbs, transmitter.grid.prbs)
    columns = [part for part in (truth.H, truth.interference, slot.y[..., None]) if part is not None]
    llrs = []
    for index in range(len(slot.y)):
        white = torch.cat([part[index, slot.data] for part in columns], -1) / slot.noise_var**0.5
        known = SimpleNamespace(equations=equations_of(white.mT.contiguous().numpy()), estimate_again=lambda _: None)
        llrs.append(run_loop(transmitter, detector, whole, iter([[known]]), joint.passes))
    return np.stack(llrs)
