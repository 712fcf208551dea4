"""The contract of receivers and estimators, as checks that their authors can run."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from mimobench.contract.conformance import (
    FORGET_OTHER_POINTS,
    OTHER_POINTS,
    neighbours,
    require_llr_convention,
    require_possible_cost,
    run_in_order,
)
from mimobench.contract.faults import BrokenContract
from mimobench.contract.from_blocks import slot_of, true_estimate
from mimobench.contract.receiver import Receiver
from mimobench.contract.scenario import scenario_of
from mimobench.contract.secret_signs import SecretSigns
from mimobench.contract.slot import Slot
from mimobench.contract.slot_answers import ask_estimator, ask_receiver
from mimobench.data.recipe import Recipe
from mimobench.data.slot_blocks import send_slots
from mimobench.data.slot_channels import slot_channels
from mimobench.signal.qam import Qam

SLOTS = 3
_MOST_LLR = 60
# The share by which an answer may change through rounding, in a batch of the same size and in one of another.
_ROUNDING = 1e-4
_ROUNDING_BETWEEN_SIZES = 1e-2
_WORSE_THAN_ZEROS = 1.05
_SIGMAS = 4


def _require_alike(first: list[np.ndarray], second: list[np.ndarray], remedy: str, allowed: float = _ROUNDING) -> None:
    for before, after in zip(first, second, strict=False):
        change = 1.0
        if before.shape == after.shape:
            sizes = [float(np.linalg.norm(values)) for values in (before, after)]
            change = float(np.linalg.norm(before - after)) / max(*sizes, 1e-30)
        if change > allowed:
            raise BrokenContract(f"changed its answer by {100 * change:.2g}%; {remedy}")


class _Trial:
    """`slots` are noisy, and `other` are as many unrelated, quiet ones."""

    def __init__(self, load: Callable[[], Any], recipe: Recipe) -> None:
        self.load = load
        self.scenario = scenario_of(recipe, coded=True)
        self.card = load().card
        channels = slot_channels(recipe, range(2 * SLOTS))
        block = send_slots(recipe, range(2 * SLOTS), channels)
        noisy_db, *_, quiet_db = recipe.snr_db
        later = slice(SLOTS, None)
        self.slots = slot_of(recipe, block, noisy_db, slice(SLOTS), seed=1)
        self.other = slot_of(recipe, block, quiet_db, later, seed=1)
        self.curve = [slot_of(recipe, block, snr_db, slice(1), seed=1) for snr_db in recipe.snr_db]
        self.other_symbols = block["symbols"][later]
        self.other_H = true_estimate(recipe, channels, quiet_db, later).H

    def make(self) -> Any:
        method = self.load()
        method.prepare(self.scenario, "cpu")
        return method

    def answer(self, slots: Slot, method: Any = None, copy: bool = True) -> list[np.ndarray]:
        """Each of the arrays that it gives, with a row for each slot."""
        method = method or self.make()
        given = slots.select(copy=copy)
        if isinstance(method, Receiver):
            parts = [torch.tensor(ask_receiver(method, given).astype(float).clip(-_MOST_LLR, _MOST_LLR))]
        else:
            H, error_var, factor = ask_estimator(method, given)
            # Many factors give one covariance.
            parts = [H, error_var] if factor is None else [H, error_var, factor @ factor.mH]
        return [part.expand(len(slots.y), *part.shape[1:]).flatten(1).numpy().copy() for part in parts]

    def require_same(
        self, answer: list[np.ndarray], remedy: str, slots: slice = slice(None), allowed: float = _ROUNDING
    ) -> None:
        """`answer` must be what it first gave for these slots."""
        _require_alike([first[slots] for first in self.first], answer, remedy, allowed)

    def well_formed(self) -> None:
        self.first = self.answer(self.slots)
        self.answer(self.slots.select(slice(1)))

    def inputs_left_alone(self) -> None:
        given = self.slots.select(copy=True)
        self.answer(given, copy=False)
        for name, tensor in self.slots._tensors().items():
            if not torch.equal(getattr(given, name), tensor):
                raise BrokenContract(
                    f"wrote into slot.{name}; work on slot.{name}.clone(), and avoid operations in place"
                )

    def repeats(self) -> None:
        remedy = "draw any randomness from slot.seed, and set randomised = true on the card"
        self.require_same(self.answer(self.slots), remedy)

    def keeps_no_state(self) -> None:
        method = self.make()
        for _ in range(2):
            self.answer(self.other, method)
        self.require_same(self.answer(self.slots, method), "keep nothing from one call to the next")

    def forgets_other_points(self) -> None:
        for before, after in neighbours(self.curve):
            method = self.make()
            self.answer(before, method)
            _require_alike(self.answer(after), self.answer(after, method), FORGET_OTHER_POINTS)

    def has_no_decoder_of_its_own(self) -> None:
        """A receiver that does not call ours must do no better on codewords than on bits that are none."""
        signs = SecretSigns.drawn_for(self.other, seed=1)
        slots = replace(self.other.select(copy=True), _decoder_calls=[])
        on_codewords = ask_receiver(self.make(), slots)
        if self.card.needs_decoder or slots._decoder_calls:
            return
        on_others = signs.restore_llrs(ask_receiver(self.make(), signs.applied_to(self.other.select(copy=True))))
        sent = Qam(self.scenario.qam).bits_of(self.other_symbols)
        few, many = (int(((llrs > 0) != sent).sum()) for llrs in (on_codewords, on_others))
        if many > 2 * few + _SIGMAS * math.sqrt(many):
            raise BrokenContract(
                f"got {few} bits wrong on codewords and {many} on other bits, so it decodes; "
                "set needs_decoder = true on the card, and not one_pass"
            )

    def ignores_other_slots(self) -> None:
        for index in range(SLOTS):
            kept = slice(index, index + 1)
            y = 3 * self.other.y
            y[kept] = self.slots.y[kept]
            answer = [part[kept] for part in self.answer(replace(self.slots, y=y))]
            self.require_same(answer, "take no statistic across slots; an answer may use its own slot alone", kept)

    def any_batch(self) -> None:
        # A randomised one deals its draws by position, so it is held to the previous check alone.
        if self.card.randomised:
            return
        remedy = "treat each slot on its own, or set randomised = true on the card if it draws from slot.seed"
        for index in range(SLOTS):
            kept = slice(index, index + 1)
            self.require_same(self.answer(self.slots.select(kept)), remedy, kept, _ROUNDING_BETWEEN_SIZES)

    def card_is_true(self) -> None:
        if not self.card.needs_noise_var:
            changed = self.answer(replace(self.slots, noise_var=100 * self.slots.noise_var))[0]
            # The size of an LLR, or the variance of an error, may well follow the noise.
            if not (np.allclose(changed, self.first[0]) or np.array_equal(np.sign(changed), np.sign(self.first[0]))):
                raise BrokenContract("uses slot.noise_var; set needs_noise_var = true on the card")
        if not self.card.randomised:
            changed_seed = self.answer(replace(self.slots, seed=self.slots.seed + 1))
            self.require_same(changed_seed, "it uses slot.seed, so set randomised = true on the card")

    def our_llrs(self, of_order: bool) -> None:
        llrs = ask_receiver(self.make(), self.other.select(copy=True))
        require_llr_convention(llrs, self.other_symbols, Qam(self.scenario.qam), of_order)

    def near_the_channel(self) -> None:
        estimate = ask_estimator(self.make(), self.other.select(copy=True)).H
        data = self.other.data
        nmse = float((estimate - self.other_H)[:, data].norm() / self.other_H[:, data].norm()) ** 2
        if nmse > _WORSE_THAN_ZEROS:
            raise BrokenContract(
                f"gave an estimate with an NMSE of {nmse:.2g}, which is worse than zeros; estimate the H of "
                "y = Hx + n, with no conjugate, and divide by slot.pilots, which are stronger than the data"
            )


def run_slot_checks(load: Callable[[], Any], recipe: Recipe, only: Collection[str] = ()) -> dict[str, str | None]:
    """As `run_checks`, for a receiver or an estimator. `recipe` runs from noisy to quiet."""
    trial = _Trial(load, recipe)
    checks = {
        "shapes and finite values": trial.well_formed,
        "inputs left alone": trial.inputs_left_alone,
        "the same answer twice": trial.repeats,
        "no state between calls": trial.keeps_no_state,
        OTHER_POINTS: trial.forgets_other_points,
        "no use of other slots": trial.ignores_other_slots,
        "the same answer in any batch": trial.any_batch,
        "uses only what its card declares": trial.card_is_true,
        "a possible cost": lambda: require_possible_cost(trial.make(), trial.scenario),
    }
    if isinstance(load(), Receiver):
        checks["the sign of its LLRs"] = lambda: trial.our_llrs(of_order=False)
        checks["the order of their bits"] = lambda: trial.our_llrs(of_order=True)
        checks["no decoder that its card leaves out"] = trial.has_no_decoder_of_its_own
    else:
        checks["an estimate of the channel"] = trial.near_the_channel
    return run_in_order(checks, (trial.well_formed, trial.repeats), only)
