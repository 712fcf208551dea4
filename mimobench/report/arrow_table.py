"""Results as a table for pandas."""

from collections.abc import Iterable

import pyarrow as pa

from mimobench.scoring.results.result import Result


def to_table(results: Result | Iterable[Result]) -> pa.Table:
    """A row for each detector and SNR point, with the keys of `--json` as columns. `.to_pandas()` makes a DataFrame."""
    rows = [row for result in ([results] if isinstance(results, Result) else results) for row in result.rows()]
    return pa.table({key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)})
