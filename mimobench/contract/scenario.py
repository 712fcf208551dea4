"""What a detector may know of the data before it sees any."""

from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from mimobench.channels.models import MODELS, ChannelModel, model_for
from mimobench.channels.stages import stage_arguments, stage_values, stages_from
from mimobench.data.correlations import Correlations
from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.signal.qam import Qam
from mimobench.slots.settings import SlotSettings
from mimobench.slots.transmitter import Transmitter, transmitter_for

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """What a detector may know beforehand. CSI error and the kind of noise are withheld on purpose."""

    rx: int
    tx: int
    qam: int
    channel: str = "rayleigh"  # a model's name, or bank
    rho: float = 0.0
    bank: str = ""
    parameters: dict[str, Any] = field(default_factory=dict, hash=False)  # the model's others, such as k_factor
    power_spread_db: float = 0.0
    snr_db: tuple[float, float] | None = None  # the set's lowest and highest point
    stages: dict[str, Any] = field(default_factory=dict, hash=False)  # the options of those that a receiver knows of
    slot: dict[str, int] = field(default_factory=dict, hash=False)  # prbs, mcs, mcs_table and dmrs; empty on a flat set
    coded: bool = False  # whether it is scored by its LLRs, as with the measures rate and bler
    correlations: Correlations | None = None  # for slots from a bank: of its channels, over time and frequency

    @property
    def measured_facts(self) -> tuple[bool, str | None]:
        """What it tells beyond its dataset's recipe, for the keys of caches."""
        return self.coded, self.correlations.digest if self.correlations else None

    @property
    def levels(self) -> "Tensor":
        """The levels of one real component, ascending."""
        import torch

        return torch.tensor(Qam(self.qam).levels, dtype=torch.float32)

    def __str__(self) -> str:
        channel = model_of(self) if self.channel in MODELS else f"{self.channel} {self.bank}".strip()
        spread = f" with powers spread over {self.power_spread_db:g} dB" if self.power_spread_db else ""
        stages = "".join(f", {stage}" for stage in stages_from(self.stages))
        slot = f", {SlotSettings(**self.slot)}" if self.slot else ""
        return f"{channel} {self.rx}x{self.tx} {self.qam}-QAM{spread}{slot}{stages}"


def scenario_of(recipe: Recipe, coded: bool = False, correlations: Correlations | None = None) -> Scenario:
    return Scenario(
        rx=recipe.rx,
        tx=recipe.tx,
        qam=recipe.qam,
        channel=recipe.channel,
        rho=recipe.rho or 0.0,
        bank=recipe.bank or "",
        parameters={name: value for name, value in recipe.parameters.items() if name != "rho"},
        power_spread_db=recipe.power_spread_db or 0.0,
        snr_db=(recipe.snr_db[0], recipe.snr_db[-1]),
        stages=stage_values(stage for stage in recipe.stages if stage.is_known),
        slot=asdict(recipe.slot) if recipe.slot else {},
        coded=coded,
        correlations=correlations,
    )


def element_scenario(scenario: Scenario) -> Scenario:
    """What a detector meets behind an estimator: flat channels, with the interference whitened away."""
    stages = stage_values(stage for stage in stages_from(scenario.stages) if stage.on_flat_sets)
    return replace(scenario, slot={}, stages=stages, correlations=None)


def model_parameters(scenario: Scenario) -> dict[str, Any]:
    return scenario.parameters | ({"rho": scenario.rho} if scenario.channel == "correlated" else {})


def model_of(scenario: Scenario) -> ChannelModel | None:
    return model_for(scenario.channel, model_parameters(scenario))


def transmitter_of(scenario: Scenario) -> Transmitter:
    if not scenario.slot:
        raise MimobenchError(f"{scenario} has no slots; make a dataset with `mimobench generate --slots`")
    return transmitter_for(SlotSettings(**scenario.slot), scenario.tx)


def scenario_record(scenario: Scenario) -> dict[str, Any]:
    """As weights files hold it. Later fields stand only where they are set, so that older runs still resume."""
    record = asdict(replace(scenario, snr_db=None, coded=False, correlations=None))
    return {name: value for name, value in record.items() if value or name in ("rho", "bank")}


def condition_flags(scenario: Scenario) -> dict[str, Any]:
    """The options of `mimobench train` that name this scenario."""
    options = {"channel": scenario.bank or scenario.channel, "rx": scenario.rx, "tx": scenario.tx, "qam": scenario.qam}
    if scenario.slot:
        del options["qam"]
    options |= model_parameters(scenario) | {"power_spread": scenario.power_spread_db or None}
    options |= stage_arguments(scenario.stages) | scenario.slot
    return {name.replace("_", "-"): value for name, value in options.items()}
