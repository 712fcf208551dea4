"""The files that decide a detector's answers, so that a change to any of them is scored afresh."""

import ast
import hashlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from mimobench.contract.method import Method, parameters_of
from mimobench.files import local_path

_DECIDING = tuple(f"mimobench.{part}" for part in ("signal", "kernels", "detectors", "receivers"))


def source_files(detector: Method) -> list[Path]:
    """The modules of its class and base classes, and those that they import from their own package or folder."""
    found: set[Path] = set()
    for cls in type(detector).__mro__:
        file = getattr(sys.modules.get(cls.__module__), "__file__", None)
        if file and file.endswith(".py") and issubclass(cls, Method) and not _is_base(cls):
            path = Path(file)
            depth = cls.__module__.count(".") + (path.name == "__init__.py")
            top = cls.__module__.partition(".")[0]
            _follow(path, path.parents[depth], _DECIDING if top == "mimobench" else (top,) if depth else ("",), found)
    return sorted(found)


def _is_base(cls: type) -> bool:
    """Whether it is `Detector`, `Receiver`, `Estimator` or what they share."""
    return cls is Method or Method in cls.__bases__


def _follow(path: Path, root: Path, prefixes: tuple[str, ...], found: set[Path]) -> None:
    if path in found:
        return
    found.add(path)
    for name in _imports(path, path.parent.relative_to(root).parts):
        # A lone module in site-packages has every library for a neighbour.
        neighbour = prefixes == ("",) and root.name in ("site-packages", "dist-packages")
        if name.startswith(prefixes) and not neighbour and (prefixes is _DECIDING or name.split(".")[0] != "mimobench"):
            base = root.joinpath(*name.split("."))
            for candidate in (base.with_suffix(".py"), base / "__init__.py"):
                if candidate.is_file():
                    _follow(candidate, root, prefixes, found)


def _imports(path: Path, package: tuple[str, ...]) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = [*(package[: len(package) - node.level + 1] if node.level else ()), *filter(None, [node.module])]
            yield from (".".join([*parts, alias.name]) for alias in node.names)
            yield from [".".join(parts)] if parts else []


def source_digest(files: list[Path]) -> str:
    """The same wherever the files lie, and with either kind of line ending."""
    digests = sorted(hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest() for path in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()


def parameter_paths(detector: Method) -> dict[str, Path]:
    """The parameters that name a file or a folder."""
    texts = {name: value for name, value in parameters_of(detector).items() if value and isinstance(value, str | Path)}
    return {name: local_path(text) for name, text in texts.items() if os.path.exists(local_path(text))}  # noqa: PTH110


def package_folder(detector: Method) -> Path | None:
    """The folder of the package that defines it, unless it is a lone module."""
    top = sys.modules.get(type(detector).__module__.partition(".")[0])
    return Path(top.__file__).parent if top and hasattr(top, "__path__") and top.__file__ else None
