"""Time a whole slot, from its samples to its messages, inside a worker."""

from typing import Any

from mimobench.contract.detector import gives_llrs
from mimobench.contract.from_blocks import slot_of
from mimobench.contract.kinds import Kind
from mimobench.contract.scenario import Scenario
from mimobench.contract.slot_answers import ask_estimator, ask_receiver
from mimobench.data.blocks import Block
from mimobench.data.recipe import Recipe
from mimobench.inspection.timing import least_seconds
from mimobench.plugins.trial import parameter_count
from mimobench.receivers.pipeline import Detection
from mimobench.running.inside.introspection import describe, load_chain, with_costs
from mimobench.running.subjects import Subject
from mimobench.scoring.measures.base import Feedback, hard_llrs
from mimobench.scoring.measures.bler import decode_received
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.scorer import under_protocol
from mimobench.signal.qam import Qam
from mimobench.weights.trainable_receiver import TrainableReceiver


def time_slots(subject: Subject, passes: int, recipe: Recipe, scenario: Scenario, block: Block) -> dict[str, Any]:
    """A row of the complexity table, from a `block` of the recipe's slots at its lowest point."""
    chain = load_chain(subject)
    protocol = Protocol(passes=passes)
    description = describe(subject, chain, recipe, scenario)
    facts = description.facts
    row: dict[str, Any] = {"estimator": facts.estimator and facts.estimator.name, "passes": passes}
    untrained = isinstance(chain.method, TrainableReceiver) and not facts.weights
    if declined := protocol.declined_by(facts) or (None if untrained else description.declined):
        return row | {"note": declined}
    if facts.kind != Kind.DETECTOR or (facts.estimator and facts.estimator.kind != Kind.DETECTOR):
        return row | {"note": "a reference, or its licence forbids benchmarks"}
    if untrained:
        # Neither the count nor the time depends on the weights' values.
        chain.method.network = chain.method.build(scenario).eval()
    else:
        chain.prepare(scenario)
    facts = under_protocol(protocol, with_costs(description, chain, scenario, run_any=True)).facts
    qam = Qam(recipe.qam)

    def receive(count: int) -> None:
        slot = slot_of(recipe, block, recipe.snr_db[0], slice(count))
        if chain.estimator is None:
            decode_received(recipe.transmitter, ask_receiver(chain.method, slot))
            return
        detection = Detection(chain.method, slot, ask_estimator(chain.estimator, slot))
        llrs = detection.llrs() if gives_llrs(chain.method) else hard_llrs(qam.nearest(detection.estimates()), qam)
        decode_received(recipe.transmitter, llrs, feedback=Feedback(passes, detection.llrs) if passes > 1 else None)

    return row | {
        "qualifier": facts.qualifier,
        "compiled": facts.compiled,
        "multiplications": facts.multiplications,
        "multiplications_basis": facts.multiplications_basis,
        "uncounted": facts.uncounted,
        "parameters": parameter_count(chain.method) if untrained else facts.parameter_count,
        "slot_ms": 1e3 * least_seconds(lambda count: lambda: receive(count), len(block["symbols"])),
    }
