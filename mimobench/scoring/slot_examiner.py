"""Put some slots to a receiver, or to an estimator and a detector, and count the answers, inside a worker."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mimobench.contract.detector import gives_llrs
from mimobench.contract.faults import blaming
from mimobench.contract.from_blocks import slot_of, true_estimate
from mimobench.contract.kinds import Kind, Role
from mimobench.contract.method import accepted_by, kind_of
from mimobench.contract.receiver import ChannelEstimate, Estimator
from mimobench.contract.secret_signs import SecretSigns
from mimobench.contract.slot import Slot
from mimobench.contract.slot_answers import ask_estimator, ask_receiver
from mimobench.data.blocks import Block
from mimobench.receivers.pipeline import Detection
from mimobench.scoring.examiner import Answer, Examiner
from mimobench.scoring.measures.base import Feedback
from mimobench.scoring.portions import Outcome, Portion
from mimobench.scoring.tally import ESTIMATE_ERRORS
from mimobench.signal.qam import Qam


@dataclass(frozen=True, kw_only=True)
class SlotExaminer(Examiner):
    estimator: Estimator | None  # None for a whole receiver
    debugging: bool
    secret: int | None  # the seed of the signs that hide the code, if it is to be hidden

    def outcome(self, portion: Portion) -> Outcome:
        recipe = self.source.recipe
        block = self._block(portion)
        slot = slot_of(recipe, block, portion.snr_db, slice(portion.channels), self.device, self.source.seed(portion))
        signs = None if self.secret is None else SecretSigns.drawn_for(slot, [self.secret, portion.first])
        slot = signs.applied_to(slot) if signs else slot
        feedback = None
        errors = None
        if self.estimator is None:
            with self.loader.watching():
                answer = self._soft_answer(ask_receiver(self.detector, slot))
        else:
            answer, feedback, errors = self._estimate_and_detect(self.estimator, portion, block, slot)
        answer = self._restored(answer, signs) if signs else answer
        counts = self.tally.count(recipe, portion, block, answer.decided, answer.llrs, None, feedback, errors)
        return Outcome(counts, False, None, self._mistake(portion, block, answer.llrs), bool(slot._decoder_calls))

    def _restored(self, answer: Answer, signs: SecretSigns) -> Answer:
        if answer.llrs is not None:
            return self._soft_answer(signs.restore_llrs(answer.llrs))
        qam = Qam(self.source.recipe.qam)
        return Answer(qam.nearest(signs.restore_estimates(qam.points[answer.decided])))

    def _estimate_and_detect(
        self, estimator: Estimator, portion: Portion, block: Block, slot: Slot
    ) -> tuple[Answer, Feedback | None, dict[str, np.ndarray]]:
        """The detector's first answer, how to ask it again, and the errors of the estimate."""
        channels = self.source.true_channels(portion, block)
        truth = true_estimate(self.source.recipe, channels, portion.snr_db, slice(portion.channels), self.device)
        estimate = truth if kind_of(estimator) == Kind.REFERENCE else self._estimate(estimator, slot)
        detection = Detection(self.detector, slot, estimate)
        return self._detected(detection), self._feedback_to(detection), estimate_errors(estimate.H, truth.H, slot.data)

    def _soft_answer(self, llrs: np.ndarray) -> Answer:
        return Answer(Qam(self.source.recipe.qam).symbols_of(llrs > 0), llrs)

    def _estimate(self, estimator: Estimator, slot: Slot) -> ChannelEstimate:
        blame = nullcontext() if self.debugging else blaming(str(self.protocol.estimator), Role.ESTIMATOR)
        with blame, self.loader.watching():
            return ask_estimator(estimator, slot.select(copy=True))

    def _detected(self, detection: Detection) -> Answer:
        with self.loader.watching():
            if self.tally.soft and gives_llrs(self.detector):
                return self._soft_answer(detection.llrs())
            return Answer(Qam(self.source.recipe.qam).nearest(detection.estimates()))

    def _feedback_to(self, detection: Detection) -> Feedback | None:
        # The twin test's reference runs under its subject's protocol, and may accept no prior.
        if self.protocol.passes == 1 or "prior" not in accepted_by(self.detector):
            return None

        def ask_again(slots: np.ndarray, prior: np.ndarray) -> np.ndarray:
            with self.loader.watching():
                return detection.llrs(slots, prior)

        return Feedback(self.protocol.passes, ask_again)


def estimate_errors(estimate: Tensor, truth: Tensor, data: Tensor) -> dict[str, np.ndarray]:
    """The columns `ESTIMATE_ERRORS`, over each slot's data elements."""
    sums = torch.zeros(2, len(truth), dtype=torch.float64)
    for symbol in data.any(1).nonzero()[:, 0].tolist():
        true = truth[:, symbol]
        for row, values in enumerate((estimate[:, symbol] - true, true)):
            sums[row] += torch.linalg.vector_norm(torch.view_as_real(values).flatten(1), dim=1).square().cpu()
    return dict(zip(ESTIMATE_ERRORS, (sums / (int(data.sum()) * truth.shape[-1])).numpy(), strict=True))
