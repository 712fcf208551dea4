"""What a search that was cut off has proved of exact ML's errors."""

import json

import numpy as np
import pyarrow.parquet as pq
import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.contract.from_blocks import observation
from mimobench.leaderboard.plausibility import impossibility
from mimobench.report.terminal import report
from mimobench.scoring.proved_errors import PROVED, has_proofs, proved_errors, without_proofs
from mimobench.scoring.results.files import write_result
from mimobench.scoring.results.result import Result
from support import plugin, score

SIZES = {"rx": 6, "tx": 6, "snr": "11", "channels": 48, "vectors": 8}


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return mimobench.generate(output=tmp_path_factory.mktemp("proofs") / "set.h5", **SIZES)


@pytest.fixture(scope="module")
def exact(here, dataset):
    return score(here, "ml", dataset)


@pytest.fixture(scope="module")
def cut_off(here, dataset):
    return score(here, "ml[nodes=30]", dataset)


def stored(result, path):
    write_result(result, path, force=True)
    return mimobench.read_result(path), json.loads(pq.read_metadata(path).metadata[b"mimobench"])["format_version"]


def test_proved_errors_are_errors_of_exact_ml_and_more_than_the_certified_ones(exact, cut_off):
    vectors, symbols = proved_errors(cut_off.counts[11])
    assert (vectors <= exact.counts[11]["wrong_vectors"]).all() and (symbols <= exact.counts[11]["symbol_errors"]).all()
    certified_vectors, certified_symbols = proved_errors(without_proofs(cut_off.counts[11]))
    assert vectors.sum() > certified_vectors.sum() and symbols.sum() > certified_symbols.sum() > 0
    (row,) = cut_off.rows()
    assert (row["proved_wrong_vectors"], row["proved_symbol_errors"]) == (vectors.sum(), symbols.sum())
    assert f"{vectors.sum()} of {row['wrong_vectors']} vectors" in report([cut_off])


def test_with_nothing_certified_they_are_the_answers_that_fit_better_than_the_sent_vector(here, dataset):
    block = dataset.block(0)
    obs = observation(dataset.recipe, block, 11.0, slice(None))
    search = mimobench.load_detector("ml[nodes=1]").detect(obs)
    answers = (search.estimates.to(obs.y), obs.constellation[block["symbols"].astype(int)])
    found, sent = ((obs.y - x @ obs.H.mT).norm(dim=2) for x in answers)
    (point,) = score(here, "ml[nodes=1]", dataset).points
    assert point.certified_vectors == 0
    assert point.proved_wrong_vectors == point.proved_symbol_errors == (found < sent - 1e-5).sum() < point.wrong_vectors


def test_only_a_search_that_was_cut_off_needs_the_new_columns_and_version(exact, cut_off, tmp_path):
    again, version = stored(cut_off, tmp_path / "cut.parquet")
    assert version == 3 and again.points == cut_off.points and has_proofs(again.counts[11])
    again, version = stored(exact, tmp_path / "exact.parquet")
    assert version == 2 and "proves_errors" not in again.record and not has_proofs(again.counts[11])
    (point,) = again.points
    assert (point.proved_wrong_vectors, point.proved_symbol_errors) == (point.wrong_vectors, point.symbol_errors)


@pytest.mark.parametrize("column", PROVED)
def test_a_file_that_proves_more_errors_than_it_made_is_refused(cut_off, tmp_path, column):
    counts = cut_off.counts[11].copy()
    counts[column][0] = 1000
    with pytest.raises(MimobenchError, match="impossible"):
        stored(Result(cut_off.record, {11.0: counts}), tmp_path / "forged.parquet")


def test_nothing_is_proved_where_least_squares_is_not_ml_or_by_a_plugin(here, dataset, tmp_path):
    blurred = mimobench.generate(output=tmp_path / "csi.h5", csi_snr=20, **SIZES)
    result = score(here, "ml[nodes=30]", blurred)
    assert not has_proofs(result.counts[11]) and "proved_wrong_vectors" not in result.rows()[0]
    wrapper = plugin(tmp_path, 'return load_detector("ml[nodes=30]").detect(obs)')
    assert not has_proofs(score(here, wrapper, dataset).counts[11])


def test_proved_errors_expose_a_row_that_certificates_alone_would_let_pass(here, dataset):
    starved = score(here, "ml[nodes=1]", dataset)
    honest = score(here, "mmse", dataset)
    counts = honest.counts[11].copy()
    counts["wrong_vectors"] = np.minimum(counts["wrong_vectors"], 1)
    forged = Result(honest.record, {11.0: counts})
    assert impossibility(forged, [starved]) == "fewer wrong vectors than certified ML"
    assert impossibility(forged, [Result(starved.record, {11.0: without_proofs(starved.counts[11])})]) is None
    assert impossibility(honest, [starved]) is None
