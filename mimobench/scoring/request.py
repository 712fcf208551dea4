"""What `evaluate` was asked for on one dataset."""

from dataclasses import KW_ONLY, dataclass, field

from mimobench.contract.scenario import Scenario, scenario_of
from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError
from mimobench.files import command_line
from mimobench.options import as_flags
from mimobench.scoring.goal import Goal, goal_for
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.results.record import DecoderScale
from mimobench.scoring.tally import Tally, tally_for, word_channels
from mimobench.signal.snr import SnrList, parse_snr

# Points that came from --ebn0 have more digits than people type.
_SAME_POINT_DB = 0.005


def point_of(dataset: Dataset, wanted: float) -> float:
    available = dataset.recipe.snr_db
    nearest = min(available, key=lambda point: abs(point - wanted))
    if abs(nearest - wanted) > _SAME_POINT_DB:
        listed = ", ".join(f"{point:g}" for point in available)
        raise MimobenchError(f"{dataset.name} has no point at {wanted:g} dB; choose from {listed}")
    return nearest


def chosen_points(dataset: Dataset, snr: SnrList | None) -> tuple[float, ...]:
    """In ascending order."""
    if snr is None:
        return dataset.recipe.snr_db
    return tuple(sorted({point_of(dataset, wanted) for wanted in parse_snr(snr)}))


@dataclass(frozen=True)
class Request:
    snr: SnrList | None = None
    _: KW_ONLY
    full: bool = False
    max_vectors: int | None = None
    protocol: Protocol = field(default_factory=Protocol)
    measure: str | None = None
    target: float | None = None
    code_rate: float | None = None
    near_target: bool = False
    per_user: bool = False
    fresh: bool = False
    decoder_scale: DecoderScale | None = None  # that of an earlier result, in place of a new fit
    mention_reuse: bool = True
    figure_only: bool = False  # near the target, add no point for the sake of the interval

    def goal(self, dataset: Dataset) -> Goal:
        return goal_for(dataset.digest, self.measure, self.target, self.code_rate, recipe=dataset.recipe)

    def scenario(self, dataset: Dataset) -> Scenario:
        return scenario_of(dataset.recipe, self.goal(dataset).measure.soft, dataset.correlations)

    def tally(self, dataset: Dataset) -> Tally:
        return tally_for(dataset, self.goal(dataset), self.per_user)

    def channels(self, dataset: Dataset) -> int:
        """A cap is rounded down to whole channels, or to whole words if those are what is counted."""
        recipe = dataset.recipe
        words = self.goal(dataset).measure.decodes
        least = word_channels(dataset) if words else 1
        if self.max_vectors is None:
            return recipe.channels
        if self.max_vectors < least * recipe.vectors:
            whole = "slot" if recipe.slot else "word" if words else "channel"
            raise MimobenchError(
                f"--max-vectors {self.max_vectors} is less than one {whole}'s vectors; "
                f"give {least * recipe.vectors} or more"
            )
        return min(recipe.channels, self.max_vectors // (least * recipe.vectors) * least)

    def require_sensible(self) -> None:
        """What can be refused before any dataset is made."""
        goal_for("", self.measure or ("bler" if self.code_rate is not None else None), self.target, self.code_rate)

    def require_possible(self, dataset: Dataset) -> None:
        self.protocol.require_possible(dataset.name, dataset.recipe, self.goal(dataset))
        chosen_points(dataset, self.snr)
        self.tally(dataset)
        self.channels(dataset)

    def command(self, detector: str, dataset: Dataset) -> str:
        options: dict[str, object] = {
            "detector": detector,
            "dataset": dataset.name if dataset.official else dataset.path,
        }
        if self.snr is not None:
            options["snr"] = ",".join(f"{snr:g}" for snr in chosen_points(dataset, self.snr))
        options |= self.goal(dataset).flags(dataset.digest)
        options |= {"max-vectors": self.max_vectors, "full": self.full}
        options |= self.protocol.flags
        options |= {"near-target": self.near_target, "per-user": self.per_user}
        return command_line("evaluate", *as_flags(options))
