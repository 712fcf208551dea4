"""Fit the constants of `joint` one after another, from their present values, and print them.

It takes about three minutes of one core. The draws are of settings and a seed that no frozen set has.
"""

from typing import Any, NamedTuple

import torch

from mimobench.contract.from_blocks import slot_of
from mimobench.contract.scenario import scenario_of
from mimobench.data.recipe import Recipe
from mimobench.data.slot_blocks import make_slots
from mimobench.receivers.joint.constants import Constants
from mimobench.receivers.joint.receiver import Joint
from mimobench.scoring.measures.bler import decode_received
from mimobench.slots.settings import SlotSettings

SEED = 2**62 + 7
SLOTS = 24
CANDIDATES = {
    "llr_scale": (0.92, 1.0, 1.08),
    "feedback_scale": (0.85, 1.0, 1.15),
    "error_scale": (1.0, 1.5, 2.2),
    "detection_step": (0.15, 0.3, 0.5),
    "estimation_step": (0.5, 0.8, 1.0),
    "variance_floor": (0.01, 0.05, 0.2),
}
# A smaller gain in wrong blocks is within the sampling error.
LEAST_GAIN = 0.03


class Condition(NamedTuple):
    channel: str
    users: int
    slot: SlotSettings
    stages: dict[str, Any]
    snr_db: float  # where about a third of the blocks are lost


CONDITIONS = (
    Condition("umi", 6, SlotSettings(prbs=3, mcs=13), {}, 9.5),
    Condition("uma", 4, SlotSettings(prbs=3, mcs=20, dmrs=1), {}, 12.0),
    Condition("uma", 3, SlotSettings(prbs=3, mcs=15), {"interferers": 2, "inr": 8}, 10.0),
)


def wrong_blocks(condition: Condition, constants: Constants) -> int:
    recipe = Recipe(
        channel=condition.channel,
        rx=8,
        tx=condition.users,
        snr_db=(condition.snr_db,),
        channels=SLOTS,
        seed=SEED,
        parameters={"speed": "0:20"},
        slot=condition.slot,
    ).with_stages(condition.stages)
    block = make_slots(recipe, range(SLOTS))
    joint = Joint()
    joint.constants = constants
    joint.prepare(scenario_of(recipe))
    llrs = joint.receive(slot_of(recipe, block, condition.snr_db, slice(SLOTS)))
    return int((decode_received(recipe.transmitter, llrs) != block["messages"]).any(2).sum())


def loss(constants: Constants) -> int:
    counts = [wrong_blocks(condition, constants) for condition in CONDITIONS]
    print(*constants, counts, flush=True)
    return sum(counts)


if __name__ == "__main__":
    torch.set_num_threads(1)
    best = Constants()
    least = loss(best)
    for name, values in CANDIDATES.items():
        for value in sorted(set(values) - {getattr(best, name)}):
            candidate = best._replace(**{name: value})
            found = loss(candidate)
            if found < (1 - LEAST_GAIN) * least:
                best = candidate
                least = found
    print(best)
