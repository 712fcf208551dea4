import json
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import integrate, stats

import mimobench
from mimobench import MimobenchError
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.results.files import write_result
from mimobench.scoring.results.result import Result
from mimobench.signal.qam import Qam
from support import plugin, run, score, whole


def same_counts(first, second):
    return first.counts.keys() == second.counts.keys() and all(
        np.array_equal(first.counts[s], second.counts[s]) for s in first.counts
    )


def test_counts_equal_a_direct_calculation(scorer, small):
    data, result = whole(small.recipe), score(scorer, "zf", small, full=True)
    for y, point in zip(data["y"], result.points, strict=True):
        decided = np.abs((y @ np.linalg.pinv(data["H"].astype(complex)).mT)[..., None] - Qam(16).points).argmin(-1)
        flipped = np.unpackbits((decided ^ data["symbols"]).astype(np.uint8))
        assert (point.symbols, point.symbol_errors) == (decided.size, (decided != data["symbols"]).sum())
        assert point.ber == flipped.sum() / (4 * decided.size)


@pytest.mark.parametrize(("name", "diversity"), [("zf", 5), ("bound", 8)])
def test_intervals_hold_the_closed_form_for_rayleigh_fading(scorer, small, name, diversity):
    for point, noise_var in zip(score(scorer, name, small, full=True).points[:5], small.recipe.noise_var, strict=False):

        def conditional(gain, noise_var=noise_var):
            one_axis = 1.5 * stats.norm.sf(np.sqrt(gain / 8 / (5 * noise_var)))
            return (1 - (1 - one_axis) ** 2) * stats.gamma.pdf(gain, diversity)

        # 1.7 half-widths of a 95% interval are 3.3 standard errors.
        assert abs(point.ser - integrate.quad(conditional, 0, 80)[0]) < 1.7 * (point.ser_high - point.ser_low) / 2


def test_a_point_stops_at_the_first_block_with_enough(scorer, small):
    full, stopped = score(scorer, "zf", small, full=True), score(scorer, "zf", small)
    for snr_db, counts in full.counts.items():
        enough = [end for end in range(256, 641, 64) if counts["wrong_vectors"][:end].sum() >= 2000]
        assert np.array_equal(stopped.counts[snr_db], counts[: min(enough, default=640)])
    assert len({len(counts) for counts in stopped.counts.values()}) > 2
    assert {point.vectors for point in score(scorer, "zf", small, max_vectors=1210).points} == {1200}


@pytest.mark.slow
def test_counts_depend_on_neither_workers_nor_resumption(scorer, small, tmp_path, empty_cache):
    noisy = "torch.randn(obs.y.shape, dtype=obs.y.dtype, generator=torch.Generator().manual_seed(obs.seed))"
    name = plugin(tmp_path, f"return (obs.y + 0.05 * {noisy}) @ torch.linalg.pinv(obs.H).mT")
    two_workers = score(scorer, name, small)
    (journal,) = (empty_cache / "journal").iterdir()
    journal.write_bytes(journal.read_bytes()[: journal.stat().st_size // 2])
    (resumed,) = mimobench.evaluate(name, small, jobs=1)
    assert same_counts(two_workers, resumed) and same_counts(mimobench.read_result(resumed.path), resumed)


@pytest.mark.slow
def test_work_is_reused_until_its_source_parameter_or_file_changes(scorer, small, tmp_path):
    calls, table = tmp_path / "calls", tmp_path / "table.txt"
    (tmp_path / "helper.py").write_text("GAIN = 1\n")
    table.write_text("1")
    source = "import helper\nfrom mimobench import Detector\nclass Mine(Detector):\n"
    source += f"    gain: float = 1\n    table: str = {str(table)!r}\n"
    source += f"    def detect(self, obs):\n        open({str(calls)!r}, 'a').write('x')\n"
    source += "        return obs.y @ obs.H.conj()\n"
    (tmp_path / "mine.py").write_text(source)
    bystander = plugin(tmp_path, f"open({str(calls)!r}, 'a').write('x')\nreturn obs.y @ obs.H.conj()", file="other.py")

    def rescored(name=f"{tmp_path}/mine.py:Mine"):
        calls.write_text("")
        score(scorer, name, small, snr=[10], max_vectors=16)
        return bool(calls.read_text())

    assert rescored(bystander) and rescored() and not rescored()
    assert rescored(f"{tmp_path}/mine.py:Mine[gain=2]")
    for path in (tmp_path / "mine.py", tmp_path / "helper.py", table):
        path.write_text(path.read_text() + "\n")
        assert rescored() and not rescored()
    assert not rescored(bystander)


@pytest.mark.slow
def test_changed_weights_are_scored_afresh(scorer, small, tmp_path):
    results = []
    for steps in (1, 40):
        path = mimobench.train("mmnet-iid", tmp_path / "w", dataset=small.path, steps=steps, force=True)
        results.append(score(scorer, f"mmnet-iid[weights={path}]", small, snr=[14], max_vectors=1024))
    assert not same_counts(*results)


@pytest.mark.slow
@pytest.mark.long
def test_no_errors_is_a_bound_and_json_has_the_fixed_keys(tmp_path):
    dataset = mimobench.generate(output=tmp_path / "quiet.zarr", rx=8, tx=2, snr="60", channels=8)
    arguments = ("evaluate", "--detector", "zf,detnet", "--dataset", dataset.path, "--jobs", 1)
    finished = run(*arguments, "--json", "--plot", tmp_path / "ser.png")
    (row,) = json.loads(finished.stdout)
    assert row.keys() >= {
        "dataset",
        "detector",
        "snr_db",
        "vectors",
        "symbols",
        "symbol_errors",
        "ser",
        "ser_low",
        "ser_high",
        "ber",
    }
    assert row["symbol_errors"] == 0 and row["ser_high"] > 3 / 128
    assert (
        "mimobench train --detector detnet --channel rayleigh --rx 8 --tx 2" in finished.stderr
        and finished.returncode == 0
    )
    assert (tmp_path / "ser.png").read_bytes().startswith(b"\x89PNG")
    assert "<2.9e-2" in run(*arguments).stdout  # -ln(0.025) over 128 vectors


def test_an_unnormalised_bank_scores_like_a_scaled_one_with_the_drop_as_unit(scorer, tmp_path):
    values, results = np.random.default_rng(0).normal(size=(20, 2, 16, 4, 2)).view(complex)[..., 0], []
    for scale in (1, 2.0**-22):
        np.save(tmp_path / "x.npy", scale * values)
        options = {"axes": "drop,snapshot,rx,user", "snapshot": "all", "normalize": "none", "force": True}
        bank = mimobench.import_bank(tmp_path / "x.npy", tmp_path / "bank.h5", **options)
        results.append(
            score(scorer, "amp", mimobench.generate(output=tmp_path / f"{scale}.h5", channel=bank.path, snr="8"))
        )
    assert same_counts(*results) and 0 < results[0].points[0].ser < 0.2
    assert results[0].counts[8.0]["unit"].tolist() == np.repeat(range(20), 2).tolist()


def test_a_detector_sees_the_estimate_and_can_be_told_its_noise(scorer, tmp_path):
    dataset = mimobench.generate(output=tmp_path / "csi.h5", rx=8, tx=4, snr="20", csi_snr=10, channels=4)

    class Spy(mimobench.Detector):
        def detect(self, obs):
            given = [name for name, value in vars(obs).items() if value is not None]
            np.savez(tmp_path / "seen", H=obs.H, noise_var=obs.noise_var, fields=given)
            return obs.y @ obs.H.conj()

    for told, expected in ((False, 0.005), (True, 0.055)):
        score(scorer, Spy, dataset, protocol=Protocol(csi_aware=told))
        with np.load(tmp_path / "seen.npz") as seen:
            assert np.array_equal(seen["H"], dataset.block(0)["H"]) and seen["noise_var"] == pytest.approx(expected)
            assert set(seen["fields"]) == {"y", "H", "noise_var", "constellation", "seed"}


def test_a_point_is_ml_only_if_the_uncertified_cannot_matter(scorer, small):
    exact, starved = (score(scorer, name, small, snr=[12], max_vectors=512).points[0] for name in ("ml", "ml[nodes=1]"))
    assert (exact.certified_vectors, exact.is_ml) == (512, True)
    assert starved.certified_vectors < 400 and starved.is_ml is False


def test_result_files_are_guarded(scorer, small, tmp_path):
    result, path = score(scorer, "zf", small, snr=[10]), tmp_path / "r.parquet"
    write_result(result, path, force=False)
    write_result(result, path, force=False)
    with pytest.raises(MimobenchError, match="--force"):
        write_result(score(scorer, "zf", small, snr=[12]), path, force=False)
    posing = Result(
        result.record | {"dataset": result.record["dataset"] | {"name": "uma-64x32-qam16", "official": True}},
        result.counts,
    )
    write_result(posing, path, force=True)
    assert mimobench.read_result(path).dataset == "unofficial-uma-64x32-qam16"
    write_result(replace(result, counts={10.0: result.counts[10.0][::2]}), path, force=True)
    with pytest.raises(MimobenchError, match="impossible"):
        mimobench.read_result(path)
    pq.write_table(pq.read_table(path).replace_schema_metadata({"mimobench": '{"format_version": 9}'}), path)
    with pytest.raises(MimobenchError, match="upgrade"):
        mimobench.read_result(path)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"snr": "11"}, "no point at 11"),
        ({"max_vectors": 3}, "give 16"),
        ({"protocol": Protocol(csi_aware=True)}, "no CSI"),
    ],
)
def test_bad_requests(scorer, small, request_, message):
    with pytest.raises(MimobenchError, match=message):
        score(scorer, "zf", small, **request_)
