import h5py
import numpy as np
import pytest
import scipy.io
from mimobench_numpy_pic import ParallelCancellation

import mimobench
from mimobench import MimobenchError
from mimobench.running.subjects import subjects_of
from mimobench.scoring.request import Request
from mimobench.signal.qam import Qam
from support import octave, whole

OCTAVE_TWIN = """
load('set.mat');
[P, C, V, Nr] = size(y);  Nt = size(H, 3);
decisions = complex(zeros(P, C, V, Nt));
for c = 1:C
  Hc = double(reshape(H(c, :, :), Nr, Nt));
  for p = 1:P
    Y = double(reshape(y(p, c, :, :), V, Nr)).';
    X = Hc \\ Y;
    [~, nearest] = min(abs(X(:) - constellation.'), [], 2);
    X = reshape(double(constellation(nearest)), Nt, V);
    decisions(p, c, :, :) = (X + (Hc' * (Y - Hc * X)) ./ sum(abs(Hc) .^ 2, 1).').';
  end
end
save('-v7', 'decisions.mat', 'decisions');
"""


def test_an_octave_detector_gets_the_counts_of_its_python_twin(scorer, tmp_path):
    dataset = mimobench.generate(output=tmp_path / "set.mat", rx=12, tx=6, snr="10,14", channels=70, vectors=5)
    octave(OCTAVE_TWIN, tmp_path)
    theirs = mimobench.score(tmp_path / "decisions.mat", dataset)
    ours = scorer.score(subjects_of(ParallelCancellation)[0], dataset, Request(full=True))
    assert all(np.array_equal(theirs.counts[snr], ours.counts[snr]) for snr in (10.0, 14.0))
    assert theirs.points[1].symbol_errors > 20 and theirs.label == "decisions (self-reported)"


@pytest.fixture(scope="module")
def answers(small):
    """Right everywhere, but for one bit at the last point."""
    values = np.repeat(whole(small.recipe)["symbols"][None], 7, 0)
    values[6, 100, 3, 2] ^= 1
    return values


def test_indices_and_estimates_in_every_container(small, answers, tmp_path):
    np.save(tmp_path / "a.npy", answers)
    scipy.io.savemat(tmp_path / "a.mat", {"x": answers.astype(float), "note": "mine", "snr": np.arange(7)})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = Qam(16).points[answers] + 0.1
    for name in ("a.npy", "a.mat", "a.h5"):
        assert [point.bit_errors for point in mimobench.score(tmp_path / name, small).points] == [0] * 6 + [1]


def test_one_point_and_the_first_channels(small, answers, tmp_path):
    np.save(tmp_path / "a.npy", answers[6, :130])
    (point,) = mimobench.score(tmp_path / "a.npy", small, snr=[20]).points
    assert (point.channels, point.symbol_errors) == (130, 1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x + 1, "subtract 1"),
        (lambda x: x.T, "reverse its axes"),
        (lambda x: x[:3], "--snr"),
        (lambda x: x * np.nan, "NaN"),
        (lambda x: x / 7, "no symbol indices"),
    ],
)
def test_bad_decisions(small, answers, tmp_path, spoil, message):
    np.save(tmp_path / "a.npy", spoil(answers))
    with pytest.raises(MimobenchError, match=message):
        mimobench.score(tmp_path / "a.npy", small)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: Qam(16).points[x] * np.sqrt(10), {}, "grid of \\+-1, \\+-3"),
        (lambda x: Qam(16).points[x].conj(), {}, "conjugated"),
        (lambda x: (x % 4) * 4 + x // 4, {}, "another Gray"),
        (lambda x: x ^ 0b0010, {}, "another Gray"),
        (lambda x: 4 - 8.0 * Qam(16).bits_of(x), {"llrs": True}, "add --flip-sign"),
        (lambda x: 8.0 * Qam(16).bits_of(x) - 4, {"llrs": True, "flip_sign": True}, "leave out --flip-sign"),
        (lambda x: 8.0 * Qam(16).bits_of(x)[..., [0, 2, 1, 3]] - 4, {"llrs": True}, "bit order"),
        (lambda x: 8.0 * Qam(16).bits_of(x) - 4, {}, "add --llrs"),
        (lambda x: np.nan * Qam(16).bits_of(x), {"llrs": True}, "NaN"),
    ],
)
def test_answers_in_another_convention_are_recognised(small, answers, tmp_path, change, options, message):
    np.save(tmp_path / "a.npy", change(answers))
    with pytest.raises(MimobenchError, match=message):
        mimobench.score(tmp_path / "a.npy", small, **options)
