"""The contract, as checks that a detector's author can run."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
import torch

from mimobench.contract.answers import ask, ask_soft
from mimobench.contract.conventions import Convention, llr_mistake, no_llrs, other_convention
from mimobench.contract.cost import is_count, is_part_of, not_a_count, not_a_part
from mimobench.contract.detector import Detector, gives_decisions, gives_llrs
from mimobench.contract.faults import BrokenContract
from mimobench.contract.from_blocks import observation
from mimobench.contract.method import Method, accepted_by
from mimobench.contract.observation import Observation
from mimobench.contract.scenario import Scenario, scenario_of
from mimobench.data.blocks import Block
from mimobench.data.recipe import Recipe
from mimobench.signal.qam import Qam

CHANNELS = 4
VECTORS = 5
# Rounding may differ between batch shapes, which can flip an estimate that lies on a boundary.
_ROUNDING_DECISIONS = 1
_MOST_DISAGREEING_BITS = 0.1
# A posterior follows a prior of this size in every bit. Extrinsic LLRs may do so in a few, by iterating.
_OVERWHELMING_PRIOR = 100.0
_MOST_FOLLOWING_BITS = 0.6
_PRIOR_SIZES = (0.0, 1e-3, 5.0, 60.0, 1e4, 1e30, np.inf)
OTHER_POINTS = "no memory of another SNR"
FORGET_OTHER_POINTS = "it remembers these channels from another SNR, so keep nothing from one call to the next"
Item = TypeVar("Item")


def neighbours(items: Sequence[Item]) -> list[tuple[Item, Item]]:
    """Each pair of neighbours, both ways round."""
    return [*pairwise(items), *pairwise(reversed(items))]


class _Trial:
    """`make` gives a newly prepared detector; `other` is unrelated, quiet data of the shape of `obs`."""

    def __init__(self, make: Callable[[], Detector], obs: Observation, other: Observation, sent: np.ndarray) -> None:
        self.make = make
        self.obs = obs
        self.other = other
        self.sent = sent
        self.qam = Qam(len(obs.constellation))
        self.card = make().card

    def answer(self, obs: Observation, detector: Detector | None = None) -> np.ndarray:
        """Its decisions (C, V, Nt), and after them on the last axis those of its LLRs."""
        detector = detector or self.make()
        hard = [self.qam.nearest(ask(detector, obs.select(copy=True))[0])] if gives_decisions(detector) else []
        soft = [self.qam.symbols_of(ask_soft(detector, obs.select(copy=True)) > 0)] if gives_llrs(detector) else []
        return np.concatenate(hard + soft, 2)

    def require_same(self, first: np.ndarray, second: np.ndarray, remedy: str, allowed: int = 0) -> None:
        changed = int((first != second).sum())
        if changed > allowed:
            raise BrokenContract(f"changed {changed} of {first.size} decisions; {remedy}")

    def well_formed(self) -> None:
        self.first = self.answer(self.obs)
        self.answer(self.obs.select(slice(1), slice(1)))
        self.answer(self.obs.select(slice(2), slice(3)))

    def inputs_left_alone(self) -> None:
        given = self.obs.select(copy=True)
        ask(detector := self.make(), given)
        if gives_llrs(detector):
            ask_soft(detector, given)
        for name, tensor in self.obs._tensors().items():
            if not torch.equal(getattr(given, name), tensor):
                raise BrokenContract(
                    f"wrote into obs.{name}; work on obs.{name}.clone(), and avoid operations in place"
                )

    def repeats(self) -> None:
        remedy = "draw any randomness from obs.seed, and set randomised = true on the card"
        self.require_same(self.first, self.answer(self.obs), remedy)

    def keeps_no_state(self) -> None:
        detector = self.make()
        for _ in range(2):
            self.answer(self.other, detector)
        self.require_same(
            self.first, self.answer(self.obs, detector), "keep nothing from one call of detect to the next"
        )

    def forgets_other_points(self, curve: list[Observation]) -> None:
        """`curve` has the same channels, symbols and unscaled noise at each SNR, as the points of a dataset do."""
        for before, after in neighbours(curve):
            detector = self.make()
            self.answer(before, detector)
            self.require_same(self.answer(after), self.answer(after, detector), FORGET_OTHER_POINTS)

    def ignores_other_vectors(self) -> None:
        for kept in range(VECTORS):
            y = 3 * self.other.y
            y[:, kept] = self.obs.y[:, kept]
            remedy = "take no statistic across vectors; a decision may use its own vector and its channel alone"
            self.require_same(self.first[:, kept], self.answer(replace(self.obs, y=y))[:, kept], remedy)

    def any_batch(self) -> None:
        # A randomised detector deals its draws by position, so it is held to the previous check alone.
        if not self.card.randomised:
            backwards = list(reversed(range(VECTORS)))
            parts = [self.obs.select([channel], backwards) for channel in range(CHANNELS)]
            alone = np.concatenate([self.answer(part)[:, ::-1] for part in parts])
            remedy = "treat each channel on its own, or set randomised = true on the card if it draws from obs.seed"
            self.require_same(self.first, alone, remedy, _ROUNDING_DECISIONS)

    def card_is_true(self) -> None:
        if not self.card.needs_noise_var:
            changed = self.answer(replace(self.obs, noise_var=100 * self.obs.noise_var))
            # The size of an LLR may well follow the noise.
            users = self.sent.shape[2]
            self.require_same(
                self.first[..., :users],
                changed[..., :users],
                "it uses obs.noise_var, so set needs_noise_var = true on the card",
            )
        if not self.card.randomised:
            changed = self.answer(replace(self.obs, seed=self.obs.seed + 1))
            self.require_same(self.first, changed, "it uses obs.seed, so set randomised = true on the card")

    def _require_our_llrs(self, of_order: bool) -> None:
        llrs = ask_soft(self.make(), self.other.select(copy=True))
        require_llr_convention(llrs, self.sent, self.qam, of_order)

    def llr_sign(self) -> None:
        self._require_our_llrs(of_order=False)

    def llr_order(self) -> None:
        self._require_our_llrs(of_order=True)

    def llrs_agree(self) -> None:
        both = self.qam.bits_of(self.answer(self.other))
        users = self.sent.shape[2]
        if (share := np.mean(both[:, :, :users] != both[:, :, -users:])) > _MOST_DISAGREEING_BITS:
            raise BrokenContract(
                f"gave LLRs whose signs differ from detect's in {share:.0%} of the bits; make both from one estimate"
            )

    def _given_prior(self, obs: Observation, prior: np.ndarray) -> np.ndarray:
        detector = self.make()
        if not gives_llrs(detector):
            raise BrokenContract("accepts a prior and gives no LLRs; write detect_soft, or take 'prior' out of accepts")
        tensor = torch.tensor(prior, dtype=torch.float32)
        given = replace(obs, prior=tensor).select(copy=True)
        llrs = ask_soft(detector, given)
        if given.prior is None or not torch.equal(given.prior, tensor):
            raise BrokenContract("wrote into obs.prior; work on obs.prior.clone(), and avoid operations in place")
        return llrs

    def llrs_are_extrinsic(self) -> None:
        """One bit of each vector gets a prior, first for 1 and then for 0, and its own LLR must not go along."""
        shape = (*self.sent.shape, self.qam.bits)
        vectors = np.arange(CHANNELS * VECTORS)
        chosen = np.zeros((len(vectors), *shape[2:]), bool)
        chosen[vectors, vectors // self.qam.bits % shape[2], vectors % self.qam.bits] = True
        chosen = chosen.reshape(shape)
        for_one, for_zero = (
            self._given_prior(self.obs, sign * _OVERWHELMING_PRIOR * chosen)[chosen] for sign in (1, -1)
        )
        if (share := np.mean((for_one > 0) & (for_zero < 0))) > _MOST_FOLLOWING_BITS:
            raise BrokenContract(
                f"gave LLRs that follow their own prior in {share:.0%} of the bits; return extrinsic LLRs, which are "
                "the posterior ones less obs.prior"
            )
        if (share := np.mean((for_one < 0) & (for_zero > 0))) > _MOST_FOLLOWING_BITS:
            raise BrokenContract(
                f"gave LLRs that oppose their own prior in {share:.0%} of the bits; subtract only as much of "
                "obs.prior as went into the posterior"
            )

    def any_prior(self) -> None:
        """Priors that are right, of any size, must do no harm."""
        signs = 2.0 * self.qam.bits_of(self.sent) - 1
        wrong_at_first = None
        for size in _PRIOR_SIZES:
            remedy = "clamp obs.prior to about +-30 first, or leave each bit's own prior out rather than subtract it"
            try:
                llrs = self._given_prior(self.other, size * signs)
            except BrokenContract as error:
                if "NaN" not in str(error):
                    raise
                raise BrokenContract(f"returned NaN for priors of +-{size:g}; {remedy}") from None
            wrong = np.mean(llrs * signs <= 0)
            if wrong_at_first is None:
                wrong_at_first = wrong
            if wrong > wrong_at_first + _MOST_DISAGREEING_BITS:
                raise BrokenContract(
                    f"gave LLRs that are zero or wrong in {wrong:.0%} of the bits, for right priors of +-{size:g}; "
                    + remedy
                )


def require_llr_convention(llrs: np.ndarray, sent: np.ndarray, qam: Qam, of_order: bool) -> None:
    """Either the order of the bits, or else their sign and that the values are LLRs at all."""
    convention = other_convention(qam.symbols_of(llrs > 0), sent, qam)
    if of_order:
        at_fault = convention not in (None, Convention.INVERTED) and not no_llrs(llrs, sent, qam)
    else:
        at_fault = convention is Convention.INVERTED or bool(no_llrs(llrs, sent, qam))
    if at_fault:
        raise BrokenContract(f"gave LLRs that {llr_mistake(llrs, sent, qam)}")


def require_possible_cost(detector: Method, scenario: Scenario) -> None:
    count = detector.multiplications(scenario)
    if count is not None and not is_count(count):
        raise BrokenContract(not_a_count(count))
    shared = detector.channel_multiplications(scenario) if isinstance(detector, Detector) else None
    if shared is not None and not is_part_of(shared, count):
        raise BrokenContract(not_a_part(shared))


def run_checks(
    load: Callable[[], Detector], recipe: Recipe, block: Block, coded: bool = False, only: Collection[str] = ()
) -> dict[str, str | None]:
    """Each check's failure, or None, less those that rest on a failed one. `recipe` runs from noisy to quiet."""
    scenario = scenario_of(recipe, coded)

    def make() -> Detector:
        detector = load()
        detector.prepare(scenario, "cpu")
        return detector

    def observed(snr_db: float, channels: slice) -> Observation:
        obs = observation(recipe, block, snr_db, channels, seed=1, accepts=accepted_by(load()))
        return obs.select(vectors=slice(VECTORS), copy=True)

    noisy_db, *_, quiet_db = recipe.snr_db
    later = slice(CHANNELS, 2 * CHANNELS)
    trial = _Trial(
        make, observed(noisy_db, slice(CHANNELS)), observed(quiet_db, later), block["symbols"][later, :VECTORS]
    )
    checks = {
        "shapes and finite values": trial.well_formed,
        "inputs left alone": trial.inputs_left_alone,
        "the same answer twice": trial.repeats,
        "no state between calls": trial.keeps_no_state,
        OTHER_POINTS: lambda: trial.forgets_other_points([observed(snr, slice(CHANNELS)) for snr in recipe.snr_db]),
        "no use of other vectors": trial.ignores_other_vectors,
        "the same answer in any batch": trial.any_batch,
        "uses only what its card declares": trial.card_is_true,
        "a possible cost": lambda: require_possible_cost(make(), scenario),
    }
    if gives_llrs(make()):
        checks |= {"the sign of its LLRs": trial.llr_sign, "the order of their bits": trial.llr_order}
        checks |= {"LLRs that agree with detect": trial.llrs_agree} if gives_decisions(make()) else {}
    if "prior" in accepted_by(make()):
        checks |= {"extrinsic LLRs": trial.llrs_are_extrinsic, "priors of any size": trial.any_prior}
    return run_in_order(checks, (trial.well_formed, trial.repeats), only)


def run_in_order(
    checks: Mapping[str, Callable[[], None]], basic: Collection[object], only: Collection[str]
) -> dict[str, str | None]:
    """The failure, or None, of each check or of `only` these. The rest are left out once a `basic` one has failed."""
    findings = {}
    for title, check in checks.items():
        if only and title not in only:
            continue
        failure: str | None = None
        try:
            check()
        except BrokenContract as error:
            failure = str(error)
        findings[title] = failure
        if failure and check in basic:
            break
    return findings
