"""Put a portion to a detector and count its answers, inside a worker."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
import torch

from mimobench.contract.answers import ask, ask_soft
from mimobench.contract.conventions import llr_mistake
from mimobench.contract.detector import Reference, Search, Truth, gives_decisions, gives_llrs
from mimobench.contract.from_blocks import observation
from mimobench.contract.kinds import Kind
from mimobench.contract.method import accepted_by, is_built_in, kind_of
from mimobench.contract.observation import Observation
from mimobench.data.blocks import Block, joined
from mimobench.running.inside.loader import Loader
from mimobench.scoring.block_source import BlockSource
from mimobench.scoring.measures.base import Feedback
from mimobench.scoring.portions import Outcome, Portion
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.proved_errors import with_proofs
from mimobench.scoring.tally import Tally
from mimobench.signal.qam import Qam

_JITTER = 2.0**-21
_FEW_VECTORS = 4
_FEW_ENTRIES = 1 << 18  # of a block's channels


class Answer(NamedTuple):
    decided: np.ndarray
    llrs: np.ndarray | None = None
    search: Search | None = None


def _runs(portions: list[Portion]) -> list[list[Portion]]:
    """Portions of one point whose channels follow each other."""
    runs: list[list[Portion]] = []
    for portion in sorted(portions):
        if runs and (runs[-1][-1].snr_db, runs[-1][-1].span.stop) == (portion.snr_db, portion.first):
            runs[-1].append(portion)
        else:
            runs.append([portion])
    return runs


@dataclass(frozen=True)
class Examiner:
    detector: Any
    loader: Loader
    source: BlockSource
    tally: Tally
    protocol: Protocol
    device: str
    jitter: bool

    def outcomes(self, portions: list[Portion]) -> list[Outcome]:
        if not self._joins_blocks():
            return [self.outcome(portion) for portion in portions]
        recipe = self.source.recipe
        size = recipe.block_channels
        blocks = {index: self.source.stored_block(index) for index in {portion.first // size for portion in portions}}
        join = lru_cache(2)(lambda indices: joined([blocks[index] for index in indices]))
        found = {}
        for run in _runs(portions):
            together = run[0]._replace(channels=sum(portion.channels for portion in run))
            block = join(recipe.blocks_holding(together.span))
            counts = self.tally.count(recipe, together, block, self._asked(together, block).decided)
            for portion in run:
                found[portion] = Outcome(counts[portion.first - together.first :][: portion.channels], False, None)
        return [found[portion] for portion in portions]

    def _joins_blocks(self) -> bool:
        """A block of few vectors costs less to detect than to hand over and count, so neighbours go in one call."""
        recipe = self.source.recipe
        # A block that travels with its task holds one point alone.
        if recipe.slot or self.source.given or self.tally.soft or self.tally.by_vector or self.jitter:
            return False
        if recipe.block_channels != recipe.portion_channels:
            return False
        small = recipe.vectors <= _FEW_VECTORS and recipe.block_channels * recipe.rx * recipe.tx <= _FEW_ENTRIES
        return small and is_built_in(self.detector) and self.detector._answers_each_alone and self.detector.kernel

    def outcome(self, portion: Portion) -> Outcome:
        recipe = self.source.recipe
        block = self._block(portion)
        if kind_of(self.detector) == Kind.REFERENCE:
            decided, llrs, search = self._told_the_truth(portion, block)
        else:
            with self.loader.watching():
                decided, llrs, search = self._asked(portion, block)
        certified = np.asarray(search.certified, bool) if search else None
        counts = self.tally.count(recipe, portion, block, decided, llrs, certified, self._feedback(portion, block))
        if certified is not None and is_built_in(self.detector) and recipe.least_squares_is_ml:
            counts = with_proofs(counts, recipe, block, portion.snr_db, decided, certified)
        mistake = self._mistake(portion, block, llrs)
        return Outcome(counts, search is not None, search.multiplications if search else None, mistake)

    def _block(self, portion: Portion) -> Block:
        block = self.source.block(portion)
        if not self.jitter:
            return block
        signs = np.random.default_rng(portion.first).integers(2, size=block["y"].shape[1:], dtype=np.int8)
        return block | {"y": block["y"] * np.array([1 - _JITTER, 1 + _JITTER], np.float32)[signs]}

    def _mistake(self, portion: Portion, block: Block, llrs: np.ndarray | None) -> str | None:
        if llrs is None or portion.first > 0 or is_built_in(self.detector):
            return None
        return llr_mistake(llrs, block["symbols"][: portion.channels], Qam(self.source.recipe.qam))

    def _told_the_truth(self, portion: Portion, block: Block) -> Answer:
        recipe = self.source.recipe
        true_block = block | {"H": block.get("H_true", block["H"])}
        obs = observation(recipe, true_block, portion.snr_db, slice(portion.channels), seed=self.source.seed(portion))
        truth = Truth(block["symbols"][: portion.channels], recipe.noise)
        return Answer(*cast(Reference, self.detector).given_truth(obs, truth, self.tally.soft))

    def _asked(self, portion: Portion, block: Block) -> Answer:
        qam = Qam(self.source.recipe.qam)
        llrs = None
        if self.tally.soft and gives_llrs(self.detector):
            llrs = ask_soft(self.detector, self._observation(portion, block))
            if not gives_decisions(self.detector):
                return Answer(qam.symbols_of(llrs > 0), llrs)
        estimates, search = ask(self.detector, self._observation(portion, block))
        return Answer(qam.nearest(estimates), llrs, search)

    def _feedback(self, portion: Portion, block: Block) -> Feedback | None:
        # The twin test's reference runs under its subject's protocol, and may accept no prior.
        if self.protocol.passes == 1 or "prior" not in accepted_by(self.detector):
            return None

        def ask_again(channels: np.ndarray, prior: np.ndarray) -> np.ndarray:
            obs = self._observation(portion, block).select(torch.from_numpy(channels))
            with self.loader.watching():
                return ask_soft(self.detector, replace(obs, prior=torch.from_numpy(prior).to(self.device)))

        return Feedback(self.protocol.passes, ask_again)

    def _observation(self, portion: Portion, block: Block) -> Observation:
        recipe = self.source.recipe
        seed = self.source.seed(portion)
        accepts = accepted_by(self.detector)
        copy = not self._joins_blocks()
        obs = observation(recipe, block, portion.snr_db, slice(portion.channels), self.device, seed, accepts, copy)
        return replace(obs, noise_var=self.protocol.noise_var_told(obs.noise_var, recipe))
