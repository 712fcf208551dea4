"""Turn a detector's name into an object. This runs the plug-in's code."""

import hashlib
import sys
import types
import typing
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, Literal

from mimobench.contract.kinds import Role
from mimobench.contract.method import Method, parameters_of
from mimobench.contract.receiver import Estimator
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import local_path
from mimobench.plugins.registry import entry_point, notice_new_packages
from mimobench.plugins.spec import Spec, require_findable
from mimobench.plugins.sweeps import may_be_swept

_WORDS = {int: "a whole number", float: "a number", bool: "true or false"}


def load_detector(spec: str | Spec) -> Any:
    """The detector or receiver that is named as on the command line, with its parameters set."""
    return load_method(Spec.parse(spec) if isinstance(spec, str) else spec)


def load_method(spec: Spec) -> Method:
    cls = _load_class(spec)
    declared = {entry.name: entry for entry in fields(cls) if entry.init}  # type: ignore[arg-type]
    if unknown := spec.parameters.keys() - declared.keys():
        raise unknown_name("parameter", min(unknown), declared, f"{spec.name} takes {', '.join(declared) or 'none'}.")
    for name, entry in declared.items():
        if name not in spec.parameters and entry.default is MISSING and entry.default_factory is MISSING:
            raise MimobenchError(f"{spec.name} needs its parameter '{name}'; write {spec.name}[{name}=VALUE]")
    hints = typing.get_type_hints(cls) if spec.parameters else {}
    return cls(**{name: _convert(name, text, hints[name]) for name, text in spec.parameters.items()})


def swept_parameters(spec: Spec) -> list[str]:
    """Those that are given a range or a list. Text and paths may hold colons and commas, and are never swept."""
    hints = typing.get_type_hints(_load_class(spec))
    keys = []
    for name in may_be_swept(spec):
        if name in hints:
            try:
                _convert(name, spec.parameters[name], hints[name])
            except MimobenchError:
                keys.append(name)
    return keys


def _load_class(spec: Spec) -> type[Method]:
    require_findable(spec)
    found = _installed(spec) if spec.file is None else _class_in(spec.file, spec)
    # An estimator in a file may be named in a detector's place, as `check` takes it.
    wanted = Estimator if spec.role == Role.ESTIMATOR else Method
    if not (isinstance(found, type) and issubclass(found, wanted)):
        raise MimobenchError(
            f"{spec.name} is not a subclass of mimobench.{spec.role.title()}; derive it from that class"
        )
    return found


def _installed(spec: Spec) -> Any:
    try:
        return entry_point(spec.name, spec.role).load()
    except ModuleNotFoundError:
        notice_new_packages()
        return entry_point(spec.name, spec.role).load()


def _class_in(path: Path, spec: Spec) -> Any:
    name = spec.class_name
    module = _run_file(path.resolve())
    own = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Method) and value.__module__ == module.__name__
    }
    # One file may hold an estimator and a detector, and each option then finds its own.
    fitting = [cls for cls in own.values() if issubclass(cls, Estimator) == (spec.role == Role.ESTIMATOR)]
    candidates = fitting or list(own.values())
    if not name and len(candidates) == 1:
        return candidates[0]
    if not hasattr(module, name):
        raise unknown_name(f"class in {path}", name, own, f"Write {path}:CLASS; it defines {', '.join(own) or 'none'}.")
    return getattr(module, name)


def _run_file(path: Path) -> types.ModuleType:
    # Compiled from the source itself: cached bytecode misses an edit made within the same second.
    source = path.read_bytes()
    name = f"_mimobench_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(path)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _convert(name: str, text: str, kind: Any) -> Any:
    options = typing.get_args(kind)
    if typing.get_origin(kind) is Literal:
        choices = {str(option): option for option in options}
        if text not in choices:
            raise unknown_name(f"value of {name}", text, choices)
        return choices[text]
    if type(None) in options:
        return None if text.lower() == "none" else _convert(name, text, next(o for o in options if o is not type(None)))
    if kind not in (int, float, bool, str, Path):
        raise MimobenchError(
            f"'{name}' cannot be set from text; declare it as int, float, bool, str, Path or a Literal"
        )
    try:
        if kind is bool:
            return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
        if kind is int and float(text).is_integer() and not text.lstrip("+-").isdigit():
            return int(float(text))
        return local_path(text) if kind is Path else kind(text)
    except (ValueError, KeyError, OverflowError):
        raise MimobenchError(f"{name}={text} cannot be read; give {_WORDS[kind]}") from None


def parts_of(detector: Method) -> list[Any]:
    """The detectors that it says it calls. A plug-in may have a parameter or a method of its own by that name."""
    stated = detector.parts
    if "parts" in parameters_of(detector) or not isinstance(stated, list | tuple):
        return []
    return [load_detector(part) if isinstance(part, str) else part for part in stated if isinstance(part, str | Method)]
