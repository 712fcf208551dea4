"""Sweep every shipped method to 60 dB, at every modulation that it accepts, and list the curves that get worse.

python tests/benchmarks/high_snr.py [flat|slots] [NAME...]
"""

import sys
from dataclasses import replace

import mimobench
from mimobench.data.catalogue import catalogue
from mimobench.data.rebuild import rebuilt
from mimobench.data.recipe import Recipe
from mimobench.plugins.spec import Spec
from mimobench.running.subjects import estimator_subject, subjects_of
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.request import Request
from mimobench.scoring.results.record import DecoderScale
from mimobench.scoring.results.rises import rising_points
from mimobench.scoring.scorer import open_scorer
from mimobench.slots.settings import SlotSettings
from mimobench.weights.lookup import index_entry, shipped_weights

POINTS = (10.0, 20.0, 30.0, 40.0, 50.0, 60.0)
# The index and the table of one MCS for each modulation.
SCHEMES = {4: (5, 1), 16: (14, 1), 64: (24, 1), 256: (21, 2)}
SKIPPED = ("ml-gurobi", "joint", "learned-rx")


def flat_cases(names):
    """A model-based detector meets two sizes. A network meets the condition of each of its weights."""
    detectors = {entry["name"]: entry for entry in mimobench.list_detectors() if entry["name"] not in SKIPPED}
    for name, entry in detectors.items():
        if names and name not in names:
            continue
        if entry["trainable"]:
            yield from network_cases(name)
            continue
        for qam in SCHEMES:
            for rx, tx in ((16, 8), (4, 4)):
                yield name, None, Recipe(rx=rx, tx=tx, qam=qam, channels=64, vectors=4)


def network_cases(name):
    kind = type(mimobench.load_detector(name)).__name__
    for file, weights in shipped_weights().items():
        spare = index_entry(weights).keys() & {"study", "replaced"} or "-seed" in file
        if weights.record["detector"] != kind or spare:
            continue
        trained = weights.scenario
        recipe = Recipe(qam=trained.qam, channels=32, vectors=4)
        if trained.bank:
            recipe = replace(catalogue()["uma-64x32-qam16"].recipe, channels=32, vectors=4)
        else:
            options = trained.parameters | ({"rho": trained.rho} if trained.rho else {})
            recipe = recipe.with_model(trained.channel, options, rx=trained.rx, tx=trained.tx)
        defaults = vars(mimobench.load_detector(name))
        changed = {key: str(value) for key, value in weights.record["parameters"].items() if defaults[key] != value}
        yield str(Spec(name, changed | {"weights": file})), None, recipe


def slot_cases(names):
    chains = [("mmse", name) for name in ("ls", "lmmse", "irc", "true")] + [("ep", None), ("kbest", None)]
    for setting in ("slot-umi-4x2-mcs14", "slot-uma-16x8-mcs14", "slot-interference-16x4-mcs14"):
        base = catalogue()[setting].recipe
        for mcs, table in SCHEMES.values():
            recipe = replace(base, slot=SlotSettings(mcs=mcs, mcs_table=table), channels=96 // base.tx)
            for name, estimator in [*chains, ("learned-rx", None), ("joint", None)]:
                if not names or name in names:
                    yield name, estimator, recipe


def sweep(scorer, name, estimator, recipe):
    """A line for each measure that the method is judged by."""
    dataset = rebuilt(replace(recipe, snr_db=POINTS, seed=60), "sweep")
    subject = replace(subjects_of(name)[0], estimator=estimator and estimator_subject(estimator))
    request = Request(full=True, mention_reuse=False)
    measures = ["bler" if recipe.slot else "ser"]
    if not recipe.slot and scorer.describe(subject, dataset).facts.soft:
        # The rate needs no scale, and the same run gives the SER.
        request = replace(request, measure="rate", decoder_scale=DecoderScale.of(dict.fromkeys(POINTS, 1.0), None))
        measures.append("rate")
    result = scorer.score(subject, dataset, request)
    case = f"{name} {result.estimator or ''} {recipe.channel} {recipe.rx}x{recipe.tx} {recipe.qam}-QAM"
    for measure in measures if result.counts else ():
        verdict = "RISES" if rising_points(result, MEASURES[measure]) else "falls"
        yield f"{verdict}  {case} {measure}: {' '.join(f'{getattr(point, measure):.3g}' for point in result.points)}"


def main(kind, *names):
    with open_scorer(1) as scorer:
        for case in (flat_cases if kind == "flat" else slot_cases)(names):
            for line in sweep(scorer, *case):
                print(line, flush=True)


if __name__ == "__main__":
    main(*(sys.argv[1:] or ["flat"]))
