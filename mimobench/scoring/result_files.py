"""Results as Parquet: a row for each channel and SNR point, and the record as JSON in the schema's metadata."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mimobench.data.catalogue import frozen_set_with, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError, one_line, require_readable_version
from mimobench.files import PathLike, refuse_overwrite, write_bytes
from mimobench.plugins.faults import slug
from mimobench.scoring.counts import COUNTS
from mimobench.scoring.result import Result
from mimobench.signal.qam import Qam

FORMAT_VERSION = 1
MAX_ROWS = 50_000_000
_COLUMNS = COUNTS.names or ()


def dataset_record(dataset: Dataset) -> dict[str, Any]:
    facts = {name: getattr(dataset, name) for name in ("name", "digest", "official", "target_ser")}
    return facts | {"recipe": dataset.recipe.as_dict()}


def result_path(folder: Path, result: Result) -> Path:
    name = result.detector + ("-csi-aware" if result.record.get("csi_aware") else "")
    return folder / slug(result.dataset) / f"{slug(name)}.parquet"


def write_result(result: Result, path: Path, force: bool) -> None:
    """Writing the same result again is no overwrite."""
    rows = np.concatenate([np.zeros(0, COUNTS), *result.counts.values()])
    snr_db = np.repeat(np.array(list(result.counts), float), [len(counts) for counts in result.counts.values()])
    vectors = np.full(len(rows), result.recipe.vectors, np.int32)
    record = json.dumps({"format_version": FORMAT_VERSION, **result.record}, sort_keys=True)
    table = pa.table(
        {"snr_db": snr_db, "vectors": vectors, **{name: rows[name] for name in _COLUMNS}},
        metadata={"mimobench": record},
    )
    sink, counters = pa.BufferOutputStream(), ("channel", "unit")
    pq.write_table(
        table,
        sink,
        compression="zstd",
        use_dictionary=[name for name in table.column_names if name not in counters],
        column_encoding=dict.fromkeys(counters, "DELTA_BINARY_PACKED"),
    )
    content = sink.getvalue().to_pybytes()
    if not (path.is_file() and path.read_bytes() == content):
        refuse_overwrite(path, force)
        write_bytes(path, content)
    result.path = path


def read_result(source: PathLike) -> Result:
    """Read a result file. It keeps a frozen set's name only if it has that set's digest."""
    path = Path(source)
    try:
        with pq.ParquetFile(path) as file:
            record = json.loads(file.schema_arrow.metadata[b"mimobench"])
            require_readable_version(path, record.pop("format_version"), FORMAT_VERSION)
            if file.metadata.num_rows > MAX_ROWS:
                raise ValueError(f"it has over {MAX_ROWS:,} rows")
            table = file.read(["snr_db", *_COLUMNS], use_threads=False)
        rows, snr_db = np.zeros(len(table), COUNTS), table["snr_db"].to_numpy()
        for name in _COLUMNS:
            rows[name] = table[name].to_numpy()
        _settle_dataset(record["dataset"])
        result = Result(record, {float(snr): rows[snr_db == snr] for snr in np.unique(snr_db)}, path)
        _require_possible(result)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, pa.ArrowException) as error:
        raise MimobenchError(
            f"{path} is not a whole result file ({one_line(error)}); make it again with `mimobench evaluate`"
        ) from error
    return result


def _settle_dataset(dataset: dict[str, Any]) -> None:
    frozen = frozen_set_with(dataset["digest"])
    dataset["official"] = frozen is not None
    if frozen:
        dataset.update(name=frozen.name, target_ser=frozen.target_ser, recipe=frozen.recipe.as_dict())
    elif is_frozen_name(dataset["name"]):
        dataset["name"] = f"unofficial-{dataset['name']}"


def _require_possible(result: Result) -> None:
    recipe = result.recipe
    if not isinstance(result.detector, str) or not isinstance(result.dataset, str) or not 0 < result.target_ser < 1:
        raise ValueError("its record is malformed")
    for snr_db, counts in result.counts.items():
        wrong, symbols, bits = (
            counts[name].astype(np.int64) for name in ("wrong_vectors", "symbol_errors", "bit_errors")
        )
        in_order = len(counts) <= recipe.channels and np.array_equal(counts["channel"], np.arange(len(counts)))
        bounded = (
            (wrong <= symbols)
            & (symbols <= wrong * recipe.tx)
            & (symbols <= bits)
            & (bits <= symbols * Qam(recipe.qam).bits)
        )
        if (
            snr_db not in recipe.snr_db
            or not in_order
            or not (bounded & (wrong >= 0) & (wrong <= recipe.vectors)).all()
        ):
            raise ValueError(f"its counts at {snr_db:g} dB are impossible")
