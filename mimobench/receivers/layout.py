"""The slots of a scenario."""

from mimobench.contract.scenario import Scenario
from mimobench.errors import MimobenchError
from mimobench.slots.settings import SlotSettings
from mimobench.slots.transmitter import Transmitter, transmitter_for


def transmitter_of(scenario: Scenario) -> Transmitter:
    if not scenario.slot:
        raise MimobenchError(f"{scenario} has no slots; make a dataset with `mimobench generate --slots`")
    return transmitter_for(SlotSettings(**scenario.slot), scenario.tx)


def not_prepared(method: object) -> MimobenchError:
    return MimobenchError(f"{type(method).__name__} needs its scenario; call its prepare(scenario) first")
