"""A net under every detector: its errors on fixed fresh draws.

`make generated` runs this file, to add the count of a new detector or weights file. It changes no other.
"""

import csv
import json
import math
from functools import cache

import pytest

from mimobench import load_detector
from mimobench.contract.from_blocks import slot_of
from mimobench.contract.scenario import model_parameters, scenario_of
from mimobench.contract.slot_answers import ask_receiver
from mimobench.inspection.listing import BUILT_IN_FACTS, FACTS, detector_rows
from mimobench.plugins.registry import is_ours, registered
from mimobench.signal.qam import Qam
from mimobench.weights.lookup import architecture_of, known_scenarios, shipped_weights
from support import FIXTURES, RECEIVERS, decide, draw, like, slot_recipe, table, whole

TABLE = FIXTURES / "expected-errors.csv"
BUILT_IN = {name: points[0].load() for name, points in registered().items() if is_ours(name)}
# The bound has a closed form, and Gurobi is held to `ml`.
UNTRAINED = [name for name, cls in BUILT_IN.items() if not hasattr(cls, "recipes") and cls._kind == "detector"]
# A wrong step can end at as good an answer: LAMA's does, with its Onsager term times 0.7. The way there shows it.
UNTRAINED += [
    f"{name}[iterations=5]"
    for name in UNTRAINED
    if getattr(BUILT_IN[name], "iterations", 0) > 5 and name not in RECEIVERS
]
SLOW = ("ep-robust", "mmnet", "amp-gnn", "gepnet")


def spec_of(name):
    record = shipped_weights()[name].record
    (detector,) = (key for key, cls in BUILT_IN.items() if cls.__name__ == record["detector"])
    settings = architecture_of(load_detector(detector)) | record["parameters"] | {"weights": name}
    return f"{detector}[{','.join(f'{key}={value}' for key, value in settings.items() if value is not None)}]"


@cache
def draws_of(scenario, snr_db, symbols):
    channels = max(4, symbols // scenario.tx // 4)
    if scenario.bank:
        return like(f"{scenario.bank.replace('-nlos', '').removesuffix('-train')}-qam16", snr_db, channels, 4)
    sizes = {"rx": scenario.rx, "tx": scenario.tx, "qam": scenario.qam}
    return draw(snr_db, channels, 4, channel=scenario.channel, seed=3, **sizes, **model_parameters(scenario))


def errors_on_slots(spec, scenario, snr_db):
    receiver = load_detector(spec)
    receiver.prepare(scenario)
    options = {"channel": scenario.channel, "rx": scenario.rx, "tx": scenario.tx} | scenario.parameters | scenario.slot
    recipe = slot_recipe(snr_db=(snr_db,), channels=max(1, 8 // scenario.tx), seed=3, **options)
    block = whole(recipe)
    llrs = ask_receiver(receiver, slot_of(recipe, block, recipe.snr_db[0], slice(None)))
    return int((Qam(recipe.qam).symbols_of(llrs > 0) != block["symbols"]).sum())


def symbol_errors(name):
    if name in RECEIVERS:
        return errors_on_slots(name, scenario_of(slot_recipe(channel="umi", speed="0:33")), 3)
    if name in shipped_weights() and (weights := shipped_weights()[name]).scenario.slot:
        return errors_on_slots(spec_of(name), weights.scenario, weights.record["snr_db"][1])
    if name in shipped_weights():
        weights, spec = shipped_weights()[name], spec_of(name)
        obs, sent = draws_of(weights.scenario, weights.record["snr_db"][0], 2048 if spec.startswith(SLOW) else 8192)
    else:
        spec, sizes = name, {"rx": 4, "tx": 3} if name == "map" else {}
        obs, sent = draw(12, 8 if name.startswith(SLOW) else 32 if name == "ml" else 128, 8, seed=3, **sizes)
    return int((decide(spec, obs) != sent).sum())


@pytest.mark.parametrize("name", [*UNTRAINED, *shipped_weights()])
def test_errors_are_the_expected_ones(name):
    """The draws are fixed, so only rounding moves a count, and by less than new draws would."""
    (expected,) = (int(row["symbol_errors"]) for row in table(TABLE) if row["name"] == name)
    assert abs(symbol_errors(name) - expected) <= 2 + math.sqrt(expected)


@pytest.mark.parametrize("name", [name for name, weights in shipped_weights().items() if known_scenarios(weights)[1:]])
def test_weights_beat_mmse_where_the_index_says_that_they_work(name):
    weights, spec = shipped_weights()[name], spec_of(name)
    low, high = weights.record["snr_db"]
    for scenario in known_scenarios(weights)[1:]:
        # More antennas for each user lower the SNR that a given error rate takes.
        snr_db = (2 * low + high) / 3 + 10 * math.log10(min(1, 2 * scenario.tx / scenario.rx))
        obs, sent = draws_of(
            scenario, snr_db - 2 * (scenario.rx > 2 * scenario.tx), 1024 if spec.startswith(SLOW) else 4096
        )
        ours, linear = ((decide(detector, obs) != sent).sum() for detector in (spec, "mmse"))
        # With many antennas a user, mmse is itself near the best.
        assert ours < linear + (scenario.rx > 2 * scenario.tx) * (2 + math.sqrt(linear)), scenario


def test_the_stored_facts_are_current():
    """If not, run `make generated`."""
    rows = {row["name"]: {key: row[key] for key in FACTS} for row in detector_rows({}) if row["name"] in BUILT_IN}
    assert json.loads(BUILT_IN_FACTS.read_text()) == json.loads(json.dumps(rows))


if __name__ == "__main__":
    known = {row["name"]: row["symbol_errors"] for row in table(TABLE)}
    counts = [(name, known.get(name) or symbol_errors(name)) for name in [*UNTRAINED, *shipped_weights()]]
    with TABLE.open("w", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows([("name", "symbol_errors"), *counts])
