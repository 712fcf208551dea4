"""Write a new plug-in."""

import keyword
import re
from pathlib import Path

import jinja2

from mimobench.contract.kinds import Role
from mimobench.data.catalogue import DEFAULT_SLOT_SET
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, atomic_write, local_path, make_folder
from mimobench.plugins.registry import registered

_IMPORTED = (
    "Batch",
    "Card",
    "ClassVar",
    "Detector",
    "Estimator",
    "Network",
    "Observation",
    "Path",
    "Receiver",
    "Scenario",
    "Slot",
    "Tensor",
    "TrainableDetector",
    "TrainableReceiver",
    "TrainingRecipe",
)
_SOURCES = {
    (Role.DETECTOR, False): "detector.py",
    (Role.DETECTOR, True): "network.py",
    (Role.RECEIVER, False): "receiver.py",
    (Role.RECEIVER, True): "receiver_network.py",
    (Role.ESTIMATOR, False): "estimator.py",
}


def first_commands(name: str, role: Role) -> list[str]:
    """What the author of a new plug-in runs, once it is installed and trained."""
    if role == Role.DETECTOR:
        return [f"mimobench check {name}", f"mimobench evaluate --detector {name},mmse", f"mimobench submit {name}"]
    if role == Role.RECEIVER:
        chosen = f"--detector {name},mmse"
        return [f"mimobench check {name}", _on_slots(chosen), f"mimobench submit {name} --near-target"]
    ahead = f"--estimator {name}"
    return [
        f"mimobench check {ahead}",
        _on_slots(f"--detector ep {ahead}"),
        f"mimobench submit ep {ahead} --near-target",
    ]


def _on_slots(options: str) -> str:
    return f"mimobench evaluate {options} --dataset {DEFAULT_SLOT_SET} --near-target"


def role_for(receiver: bool, estimator: bool) -> Role:
    return Role.ESTIMATOR if estimator else Role.RECEIVER if receiver else Role.DETECTOR


def new_plugin(
    name: str,
    output: PathLike | None = None,
    *,
    trainable: bool = False,
    receiver: bool = False,
    estimator: bool = False,
) -> Path:
    """Write an installable detector called `name`, with its card and a test, into the new folder `output` (./NAME).

    A `trainable` one is a network for `train`, with a folder for its weights. A `receiver` takes whole slots, and
    an `estimator` estimates their channel.
    """
    if estimator and (receiver or trainable):
        raise MimobenchError("--estimator goes with neither --receiver nor --trainable; give it alone")
    role = role_for(receiver, estimator)
    group = Role.ESTIMATOR if estimator else Role.DETECTOR
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or len(name) > 60:
        raise MimobenchError(
            f"'{name}' cannot name a plug-in; use lower-case letters, digits and hyphens, as in my-{role}"
        )
    if name in registered(group):
        raise MimobenchError(f"the {group} '{name}' is installed already; choose another name")
    folder = local_path(output or name)
    module = f"mimobench_{name.replace('-', '_')}"
    if folder.exists():
        raise MimobenchError(f"{folder} exists; choose another name, or another folder with -o")
    class_name = "".join(word.capitalize() for word in re.split("[-_]", name))
    if keyword.iskeyword(class_name) or class_name in _IMPORTED:
        class_name += "Plugin"
    files = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        _SOURCES[role, trainable]: f"{module}/__init__.py",
        "card.toml": f"{module}/card.toml",
        "test.py" if role == Role.DETECTOR else "slot_test.py": f"tests/test_{module}.py",
    } | ({"index.toml": f"{module}/weights/index.toml"} if trainable else {})
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mimobench.plugins"), keep_trailing_newline=True, trim_blocks=True
    )
    with atomic_write(folder) as partial:
        for template, target in files.items():
            make_folder((partial / target).parent)
            text = templates.get_template(f"{template}.jinja").render(
                name=name,
                module=module,
                class_name=class_name,
                trainable=trainable,
                role=role,
                group=group,
                commands=first_commands(name, role),
            )
            (partial / target).write_text(text, encoding="utf-8")
    return folder
