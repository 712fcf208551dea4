"""What a plug-in is handed gives it no rank that it has not earned."""

from dataclasses import fields, replace

import numpy as np
import pytest
import torch

import mimobench
from mimobench import Card, Detector, Estimator, MimobenchError, Receiver, load_detector
from mimobench.contract.from_blocks import observation, slot_of
from mimobench.contract.secret_signs import SecretSigns
from mimobench.contract.slot_answers import ask_estimator
from mimobench.data.blocks import make_block
from mimobench.data.catalogue import catalogue
from mimobench.data.rebuild import rebuilt
from mimobench.data.recipe import Recipe
from mimobench.entries.twin import deciding_points, run_twin_test
from mimobench.inspection.check import Check
from mimobench.leaderboard.ranking import makes_one_pass
from mimobench.receivers.estimators.ls import LeastSquares
from mimobench.receivers.pipeline import Detection
from mimobench.running.subjects import estimator_subject, subjects_of
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.request import Request
from mimobench.slots.decoding import decode_slots
from support import slot_recipe

FLAT = Recipe(rx=8, tx=4, channels=512, vectors=4, snr_db=(14, 16, 18, 20))
SLOTS = slot_recipe(channels=96, prbs=1, mcs=10, snr_db=(4, 6, 8, 10, 12), seed=5)


def without_noise(seen, key, y, noise_var):
    """All points of a set share their unscaled noise, so y at two of them gives Hx."""
    sigma = noise_var**0.5
    first_sigma, first_y = seen.setdefault(key, (sigma, y.clone()))
    return y if first_sigma == sigma else (first_sigma * y - sigma * first_y) / (first_sigma - sigma)


def linear(slot):
    return Detection(load_detector("mmse"), slot, ask_estimator(LeastSquares(), slot))


class FlatMemory(Detector):
    def __post_init__(self):
        self.seen = {}

    def memory(self):
        return self.seen

    def detect(self, obs):
        rows = [
            without_noise(self.memory(), H.numpy().tobytes(), y, obs.noise_var)
            for H, y in zip(obs.H, obs.y, strict=True)
            if y.shape[0] >= 4
        ]
        return load_detector("mmse").detect(replace(obs, y=torch.stack(rows)) if rows else obs)


class SlotMemory(Receiver):
    card = Card(one_pass=True)

    def __post_init__(self):
        self.seen = {}

    def memory(self):
        return self.seen

    def receive(self, slot):
        seen = self.memory()
        rows = []
        for y in slot.y:
            alike = (key for key, (_, old) in seen.items() if (old * y.conj()).sum().real > 0.8 * old.norm() * y.norm())
            rows.append(without_noise(seen, next(alike, len(seen)), y, slot.noise_var))
        return linear(replace(slot, y=torch.stack(rows))).llrs()


# A memory that outlives the object, as a module's or a file's does, is past the sight of `check`.
LASTING = {}


class LastingFlatMemory(FlatMemory):
    def memory(self):
        return LASTING


class LastingSlotMemory(SlotMemory):
    def memory(self):
        return LASTING


class OwnDecoder(Receiver):
    card = Card(one_pass=True)

    def receive(self, slot):
        return decode_slots(slot._transmitter, linear(slot).llrs(), posterior=True).llrs


class DecodingEstimator(Estimator):
    """It decodes, and returns a channel that makes any detector say what it decoded."""

    def decode(self, slot, llrs):
        return slot.decode(llrs, 20).llrs

    def estimate(self, slot):
        detection = Detection(load_detector("map"), slot, ask_estimator(LeastSquares(), slot))
        bits = self.decode(slot, detection.llrs()) > 0
        x = slot.constellation[torch.tensor(bits @ (1 << np.arange(bits.shape[-1]))[::-1])]
        H = detection.estimate.H.clone()
        miss = slot.y[:, slot.data] - (H[:, slot.data] @ x[..., None])[..., 0]
        H[:, slot.data] += miss[..., None] * (x.conj() / x.abs().square().sum(-1, keepdim=True))[..., None, :]
        return H, 0.0


class AsksForTheDecoder(DecodingEstimator):
    card = Card(needs_decoder=True)


class SmugglesADecoder(DecodingEstimator):
    def decode(self, slot, llrs):
        return decode_slots(slot._transmitter, llrs, posterior=True).llrs


@pytest.fixture
def frozen(tmp_path, monkeypatch, empty_cache):
    """Makes a recipe stand in for a frozen set."""

    def freeze(recipe, like):
        LASTING.clear()
        digest = rebuilt(recipe, "draft").digest
        entry = replace(catalogue()[like], name="stand-in", digest=digest, recipe=recipe)
        monkeypatch.setitem(catalogue(), "stand-in", entry)
        return mimobench.open_dataset("stand-in")

    return freeze


def twin_flags(here, detector, dataset, estimator=None):
    subject = replace(subjects_of(detector)[0], estimator=estimator and estimator_subject(estimator))
    result = here.score(
        subject, dataset, Request(protocol=Protocol(estimator=subject.estimator and subject.estimator.name))
    )
    return run_twin_test(here, subject, result, deciding_points(result)).flags


def failed_checks(method, recipe):
    return [title for title, failure in Check.like(subjects_of(method)[0], recipe).perform().items() if failure]


def test_a_plug_in_is_handed_these_fields_and_no_view_of_anything_else():
    flat = Recipe(rx=4, tx=2, channels=4, snr_db=(0, 10)).with_stages({"csi_snr_db": 10, "adc_bits": 3})
    slots = slot_recipe(snr_db=(0, 10), interferers=1, adc_bits=3, store_channels=True)
    obs = observation(flat, make_block(flat, 0), 10, slice(2), accepts=["adc"])
    slot = slot_of(slots, make_block(slots, 0), 10, slice(2))
    public = [{entry.name for entry in fields(given) if entry.name[0] != "_"} for given in (obs, slot)]
    shared = {"y", "noise_var", "constellation", "seed", "adc"}
    assert public == [shared | {"H", "prior"}, shared | {"pilots", "data", "spacing_hz"}]
    for tensor in (*obs._tensors().values(), *slot._tensors().values()):
        assert tensor.untyped_storage().nbytes() == tensor.nbytes


@pytest.mark.parametrize(("method", "recipe"), [(FlatMemory, FLAT), (SlotMemory, SLOTS)])
def test_check_shows_the_same_channels_at_another_snr(method, recipe):
    assert "no memory of another SNR" in failed_checks(method, recipe)


def test_check_finds_a_decoder_that_the_card_leaves_out():
    assert failed_checks(OwnDecoder, SLOTS) == ["no decoder that its card leaves out"]


def test_secret_signs_leave_an_honest_answer_as_good_and_a_decoder_useless():
    block = make_block(SLOTS, 0)
    slot = slot_of(SLOTS, block, 12, slice(None))
    signs = SecretSigns.drawn_for(slot, 0)
    hidden = linear(signs.applied_to(slot)).llrs()
    assert signs.restore_llrs(hidden) == pytest.approx(linear(slot).llrs(), rel=1e-3, abs=1e-3)
    assert slot.decode(signs.restore_llrs(hidden)).passed.mean() > 0.8 and not slot.decode(hidden).passed.any()


def test_an_estimator_has_the_decoder_only_if_its_card_asks_and_is_then_no_one_pass_row(tmp_path):
    dataset = rebuilt(replace(SLOTS, channels=4, snr_db=(10,)), "few")
    with pytest.raises(MimobenchError, match="set needs_decoder = true"):
        mimobench.evaluate("zf", dataset, estimator=DecodingEstimator, debug=True)
    (result,) = mimobench.evaluate("zf", dataset, estimator=AsksForTheDecoder, debug=True)
    assert not makes_one_pass(result) and "its estimator has the decoder" in result.label
    assert result.points[0].ser is None and result.points[0].codewords == 8


@pytest.mark.slow
def test_the_twin_flags_a_lasting_memory_on_a_flat_set(here, frozen):
    dataset = frozen(FLAT, "uma-64x32-qam16")
    assert twin_flags(here, LastingFlatMemory, dataset) and not twin_flags(here, "zf", dataset)


@pytest.mark.slow
@pytest.mark.long
def test_the_twin_flags_a_lasting_memory_or_a_smuggled_decoder_on_slots(here, frozen):
    dataset = frozen(SLOTS, "slot-umi-4x2-mcs14")
    assert twin_flags(here, "zf", dataset, SmugglesADecoder)
    assert twin_flags(here, LastingSlotMemory, dataset)
    assert not twin_flags(here, "zf", dataset, AsksForTheDecoder) and not twin_flags(here, "ep", dataset)
