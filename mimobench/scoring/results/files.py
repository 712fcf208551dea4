"""Results as Parquet: a row for each channel and SNR point, and the record as JSON in the schema's metadata."""

import json
import math
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mimobench.errors import MimobenchError, one_line, require_readable_version
from mimobench.files import PathLike, local_path, refuse_overwrite, scratch, slug, write_bytes
from mimobench.json_files import parse_json
from mimobench.options import as_flags
from mimobench.scoring.measures import MEASURES
from mimobench.scoring.proved_errors import PROVED, proofs_are_possible
from mimobench.scoring.results.record import FORMAT_VERSION, Record
from mimobench.scoring.results.result import Result
from mimobench.scoring.tally import CERTIFICATES, ESTIMATE_ERRORS, PER_USER, PLACES, as_rows

MAX_ROWS = 50_000_000
_KNOWN = (
    *PLACES,
    *(name for measure in MEASURES.values() for name in measure.columns),
    *CERTIFICATES,
    *ESTIMATE_ERRORS,
    *PROVED,
    PER_USER,
)


def result_path(folder: Path, result: Result) -> Path:
    """Runs that differ in more than their size get different names."""
    options = [f"-{name}-{value}".removeprefix("-measure") for name, value in result.goal.flags(result.digest).items()]
    protocol = [f"-{str(word).lstrip('-')}" for word in as_flags(result.protocol.flags)]
    name = "".join([result.detector, *protocol, *options])
    return folder / slug(result.dataset) / f"{slug(name)}.parquet"


def result_files(path: Path) -> list[Path]:
    if not path.exists():
        raise MimobenchError(f"{path} does not exist; give result files, or folders that hold them")
    return sorted(path.rglob("*.parquet")) if path.is_dir() else [path]


def store_result(result: Result, output: PathLike | None, force: bool) -> None:
    """Under `output`, or else in the cache, where a later run replaces it."""
    write_result(result, result_path(local_path(output) if output else scratch("results"), result), force or not output)


def write_result(result: Result, path: Path, force: bool) -> None:
    """Writing the same result again is no overwrite."""
    rows = np.concatenate(list(result.counts.values()) or [as_rows(dict.fromkeys(PLACES, np.zeros(0, int)))])
    snr_db = np.repeat(np.array(list(result.counts), float), [len(counts) for counts in result.counts.values()])
    columns = {"snr_db": snr_db, "vectors": np.full(len(rows), result.shape.vectors, np.int32)}
    columns |= {name: rows[name] for name in rows.dtype.names or ()}
    table = pa.table({name: _column(values) for name, values in columns.items()})
    sink = pa.BufferOutputStream()
    encodings = dict.fromkeys(PLACES, "DELTA_BINARY_PACKED")
    encodings |= {name: "BYTE_STREAM_SPLIT" for name in table.column_names if table[name].type == pa.float32()}
    plain = [name for name in table.column_names if name not in encodings]
    options = {"compression": "zstd", "compression_level": 12, "write_statistics": False}
    with pq.ParquetWriter(
        sink, table.schema, use_dictionary=plain, column_encoding=encodings, store_schema=False, **options
    ) as writer:
        writer.write_table(table)
        record = {"format_version": result.metadata.format_version, **result.record}
        writer.add_key_value_metadata({"mimobench": json.dumps(record, sort_keys=True)})
    content = sink.getvalue().to_pybytes()
    if not (path.is_file() and path.read_bytes() == content):
        refuse_overwrite(path, force)
        write_bytes(path, content)
    result.path = path


def read_result(source: PathLike) -> Result:
    """Read a result file. It keeps a frozen set's name only if it has that set's digest."""
    path = local_path(source)
    try:
        with pq.ParquetFile(path) as file:
            record = parse_json(file.schema_arrow.metadata[b"mimobench"])
            require_readable_version(path, record.pop("format_version"), FORMAT_VERSION)
            if file.metadata.num_rows > MAX_ROWS:
                raise ValueError(f"it has over {MAX_ROWS:,} rows")
            table = file.read(use_threads=False)
        rows = as_rows({name: _values(table[name]) for name in table.column_names if name in _KNOWN})
        snr_db = _values(table["snr_db"])
        record["dataset"] = msgspec.to_builtins(Record.from_dict(record).dataset.checked())
        result = Result(record, {float(snr): rows[snr_db == snr] for snr in np.unique(snr_db)}, path)
        _require_possible(result)
    except (OSError, ValueError, KeyError, TypeError, AttributeError, IndexError, pa.ArrowException) as error:
        raise MimobenchError(
            f"{path} is not a whole result file ({one_line(error)}); make it again with `mimobench evaluate`"
        ) from error
    return result


# Numbers cross as plain buffers: pyarrow's own conversions import pandas, which is a sixth of a repeated run.
def _column(values: np.ndarray) -> Any:
    if values.ndim > 1:
        return pa.array(list(values), pa.list_(pa.int32()))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values.copy())])


def _values(column: Any) -> np.ndarray:
    return np.stack(column.to_numpy()) if pa.types.is_list(column.type) else np.from_dlpack(column.combine_chunks())


def _require_possible(result: Result) -> None:
    recipe = result.recipe
    shape = result.shape
    measure = result.goal.measure
    scale = result.decoder_scale
    if scale and not all(0 < scale.at(snr_db) < math.inf for snr_db in result.counts):
        raise ValueError("its LLR scale is impossible")
    for snr_db, counts in result.counts.items():
        wrong, symbols, bits = (
            counts[name].astype(np.int64) for name in ("wrong_vectors", "symbol_errors", "bit_errors")
        )
        channels = np.arange(len(counts)) * shape.vectors // recipe.vectors
        in_order = channels[-1] < recipe.channels and np.array_equal(counts["channel"], channels)
        bounded = (wrong >= 0) & (wrong <= shape.vectors) & (wrong <= symbols) & (symbols <= wrong * shape.users)
        bounded &= (symbols <= bits) & (bits <= symbols * shape.bits)
        failures, trials = measure.outcomes(counts, shape)
        scored = (failures >= 0).all() and trials.any() and failures.sum() <= 1.001 * trials.sum()
        if not (snr_db in recipe.snr_db and in_order and bounded.all() and scored and proofs_are_possible(counts)):
            raise ValueError(f"its counts at {snr_db:g} dB are impossible")
