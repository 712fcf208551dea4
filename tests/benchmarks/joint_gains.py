"""The SNR for a BLER of 0.1: one pass of `list-ep`, `joint`, and the same loop on the true channel.

The draws are of the frozen sets' settings, with a seed of their own. It takes about six minutes of one core.
"""

from timing import print_heading, print_row  # isort: skip

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from slot_draws import Drawn, loop_on_the_true_channel

from mimobench import load_detector
from mimobench.contract.from_blocks import slot_of, true_estimate
from mimobench.contract.scenario import scenario_of
from mimobench.contract.slot_answers import ask_estimator, ask_receiver
from mimobench.data.recipe import Recipe
from mimobench.data.slot_blocks import send_slots
from mimobench.data.slot_channels import slot_channels
from mimobench.receivers.estimators.irc import InterferenceRejection
from mimobench.receivers.estimators.lmmse import LinearMMSE
from mimobench.receivers.joint.receiver import Joint
from mimobench.receivers.pipeline import Detection
from mimobench.slots.settings import SlotSettings

TARGET = 0.1


class Setting(NamedTuple):
    title: str
    recipe: Recipe
    guesses: tuple[float, float, float]  # where each search starts, in dB


def recipe_of(channel, array, users, speed, slots, stages=(), **layout):
    recipe = Recipe(tx=users, channels=slots, seed=21, slot=SlotSettings(**layout))
    return recipe.with_model(channel, {"array": array, "speed": speed}).with_stages(dict(stages))


SETTINGS = (
    Setting("UMi 4 x 2, MCS 14", recipe_of("umi", "1x2", 2, "0:33", 256), (7.5, 6.5, 6)),
    Setting("UMa 16 x 8, MCS 14", recipe_of("uma", "2x4", 8, "0:17", 64), (12, 8.3, 7.8)),
    Setting("Sparse 16 x 4, MCS 19", recipe_of("uma", "2x4", 4, "0:17", 96, mcs=19, dmrs=1), (14, 8.3, 7.5)),
    Setting(
        "Interference, 16 x 4, MCS 14",
        recipe_of("uma", "2x4", 4, "0:17", 64, {"interferers": 3, "inr": 10}),
        (14, 8.5, 7.5),
    ),
    Setting("UMa 64 x 12, MCS 24", recipe_of("uma", "4x8", 12, "0:17", 24, mcs=24), (16, 12, 11.3)),
    Setting("CDL-C 8 x 6, MCS 11", recipe_of("cdl", "1x4", 6, "0:25", 48, mcs=11), (11, 8, 7.5)),
)


def one_pass(drawn):
    estimator = LinearMMSE() if drawn.truth.interference is None else InterferenceRejection()
    estimate = ask_estimator(drawn.prepared(estimator), drawn.slot)
    return Detection(load_detector("list-ep"), drawn.slot, estimate).llrs()


def joint(drawn):
    return ask_receiver(drawn.prepared(Joint()), drawn.slot)


def told(drawn):
    return loop_on_the_true_channel(drawn.slot, drawn.truth, Joint())


def block_error_rate(recipe, channels, receive, snr_db):
    recipe = replace(recipe, snr_db=(snr_db,))
    block = send_slots(recipe, range(recipe.channels), channels)
    slot = slot_of(recipe, block, snr_db, slice(None))
    drawn = Drawn(scenario_of(recipe), slot, true_estimate(recipe, channels, snr_db, slice(None)), block["messages"])
    return max(drawn.wrong_blocks(receive(drawn)), 0.5) / (recipe.channels * recipe.tx)


def crossing(rate_at, snr_db):
    """Steps of 1 dB until the target lies between two, and then a straight line through their logarithms."""
    rate = rate_at(snr_db)
    step = 1 if rate > TARGET else -1
    while ((following := rate_at(snr_db + step)) > TARGET) == (rate > TARGET):
        snr_db += step
        rate = following
    return snr_db + step * math.log(rate / TARGET) / math.log(rate / following)


def main():
    print_heading("Setting", "Slots", "`list-ep`", "`joint`", "True channel", "Gain", "Short of the true channel")
    for title, recipe, guesses in SETTINGS:
        channels = slot_channels(recipe, range(recipe.channels))
        rates = (partial(block_error_rate, recipe, channels, receive) for receive in (one_pass, joint, told))
        first, ours, best = map(crossing, rates, guesses)
        print_row(title, recipe.channels, *(f"{db:.1f}" for db in (first, ours, best, first - ours, ours - best)))


if __name__ == "__main__":
    main()
