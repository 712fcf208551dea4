"""The public interface as plain data. Run this file to print it, as `fixtures/interface-*.json` were made.

It uses public names and commands alone, so that it runs on any release.
"""

import contextlib
import csv
import dataclasses
import inspect
import io
import json
import tempfile
from importlib.metadata import entry_points
from pathlib import Path

import h5py
import numpy as np
import pyarrow.parquet as pq
from safetensors import safe_open

import mimobench
from mimobench.cli import cli

FROZEN_SET = "uma-64x32-qam16"
# The keys under these are names or values, such as those of a detector's parameters.
_OPEN_TABLES = {"parameters", "tuning", "counts_digests", "file_digests", "data_files", "measured_multiplications"}


def _arguments(function):
    """[name, kind, whether it is required], in order."""
    entries = inspect.signature(function).parameters.values()
    return [[entry.name, entry.kind.name, entry.default is entry.empty] for entry in entries]


def _defaults(function):
    entries = inspect.signature(function).parameters.values()
    return {entry.name: entry.default for entry in entries if isinstance(entry.default, str | int | float | None)}


def _members(cls):
    names = [entry.name for entry in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return sorted({*names, *(name for name in dir(cls) if not name.startswith("_"))})


def _methods(classes):
    return {
        f"{name}.{member}": method
        for name, cls in classes.items()
        for member, method in inspect.getmembers(cls, inspect.isroutine)
        if not member.startswith("_") and not inspect.ismethoddescriptor(method)
    }


def declared():
    """What can be read without running anything."""
    public = {name: getattr(mimobench, name) for name in mimobench.__all__ if name != "__version__"}
    del public["MimobenchError"]
    classes = {name: value for name, value in public.items() if isinstance(value, type)}
    callables = public | _methods(classes)
    points = [point for point in entry_points(group="mimobench.detectors") if point.dist.name == "mimobench"]
    return {
        "names": sorted(mimobench.__all__),
        "arguments": {name: _arguments(value) for name, value in callables.items()},
        "defaults": {name: _defaults(value) for name, value in callables.items()},
        "members": {name: _members(cls) for name, cls in classes.items()},
        "flags": {
            name: sorted(flag for option in command.params for flag in option.opts + option.secondary_opts)
            for name, command in cli.commands.items()
        },
        "detectors": {point.name: dataclasses.asdict(mimobench.load_detector(point.name)) for point in points},
        "weights": [row["name"] for row in mimobench.list_weights()],
        "datasets": {row["name"]: row["digest"] for row in mimobench.list_datasets()},
        "banks": {row["name"]: row["digest"] for row in mimobench.list_banks()},
    }


def key_paths(value, prefix=""):
    """The keys of a JSON value at any depth, as in `dataset.recipe.rx`."""
    if isinstance(value, list):
        return sorted({path for member in value for path in key_paths(member, prefix)})
    if not isinstance(value, dict):
        return []
    paths = [prefix + key for key in value]
    for key in value.keys() - _OPEN_TABLES:
        paths += key_paths(value[key], f"{prefix}{key}.")
    return sorted(paths)


def _run(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        cli.main(list(map(str, words)), "mimobench", standalone_mode=False)
    return printed.getvalue()


def _printed_keys(*words):
    return key_paths(json.loads(_run(*words, "--json")))


def _csv_columns(path):
    with path.open(newline="") as stream:
        return next(csv.reader(stream))


def _result_keys(folder):
    tables = [pq.read_table(path) for path in folder.rglob("*.parquet")]
    records = [json.loads(table.schema.metadata[b"mimobench"]) for table in tables]
    return {
        "result columns": sorted({name for table in tables for name in table.column_names}),
        "result record": key_paths(records),
    }


def written(folder):
    """The JSON keys and the columns of all that the commands print and write."""
    small, results, entry = folder / "small.h5", folder / "results", folder / "entry"
    dataset = mimobench.generate(output=small, rx=8, tx=4, snr="8:16:2", channels=64, csi_snr=30)
    np.save(folder / "sent.npy", np.stack([dataset.block(0)["symbols"]] * 5))
    evaluate = ["evaluate", "--dataset", small, "--jobs", 1, "-o", results, "--detector"]
    keys = {f"list {kind}": _printed_keys("list", kind) for kind in ("datasets", "banks", "weights")}
    keys["list"] = _printed_keys("list")
    keys["evaluate"] = _printed_keys(*evaluate, "mmse,ml,oampnet,bound")
    keys["score"] = _printed_keys("score", folder / "sent.npy", "--dataset", small, "-o", results)
    keys["complexity"] = _printed_keys("complexity", "--detector", "amic-net", "--sizes", "8x4")
    if "tune" in cli.commands:
        keys["evaluate soft"] = _printed_keys(*evaluate, "mmse,vblast", "--measure", "bler", "--per-user")
        keys["tune"] = _printed_keys("tune", "--detector", "mmse-pic", "--dataset", small, "--jobs", 1)
        keys["to_table"] = mimobench.to_table(mimobench.read_result(next(results.rglob("ml.parquet")))).column_names
        keys["training_data"] = sorted(next(iter(mimobench.training_data(small))))
    keys |= _result_keys(results)

    made = mimobench.submit("zf", entry, dataset=FROZEN_SET, max_vectors=64, jobs=1)
    keys["what submit returns"] = _members(type(made))
    keys |= {name: key_paths(json.loads((entry / name).read_text())) for name in ("entry.json", "complexity.json")}
    _run("leaderboard", results, entry, "--no-published", "-o", folder / "board")
    keys |= {path.name: _csv_columns(path) for path in (folder / "board").glob("*.csv")}

    weights = mimobench.train("amic-net[layers=2]", folder / "weights.safetensors", rx=8, tx=4, steps=1)
    with safe_open(weights, "np") as file:
        keys["weights record"] = key_paths(json.loads(file.metadata()["mimobench"]))
    with h5py.File(small) as file:
        keys["dataset file"] = sorted([*file, *file.attrs])
    keys["dataset item"] = sorted(dataset[0])
    return keys


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = declared() | {"keys": written(Path(scratch))}
    # A line for each name keeps the file short, and its changes readable.
    sections = []
    for part, value in sorted(parts.items()):
        if isinstance(value, dict):
            lines = [f"  {json.dumps(name)}: {json.dumps(value[name], sort_keys=True)}" for name in sorted(value)]
            sections.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
        else:
            sections.append(f' "{part}": {json.dumps(value)}')
    print("{\n" + ",\n".join(sections) + "\n}")
