"""Write a new plug-in."""

import keyword
import re
from pathlib import Path

import jinja2

from mimobench.errors import MimobenchError
from mimobench.files import PathLike, atomic_write, local_path, make_folder
from mimobench.plugins.registry import registered

_IMPORTED = (
    "Batch",
    "Card",
    "ClassVar",
    "Detector",
    "Network",
    "Observation",
    "Path",
    "Scenario",
    "Tensor",
    "TrainableDetector",
    "TrainingRecipe",
)


def new_plugin(name: str, output: PathLike | None = None, *, trainable: bool = False) -> Path:
    """Write an installable detector called `name`, with its card and a test, into the new folder `output` (./NAME).

    A `trainable` one is a network for `train`, with a folder for its weights.
    """
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or len(name) > 60:
        raise MimobenchError(
            f"'{name}' cannot name a detector; use lower-case letters, digits and hyphens, as in my-detector"
        )
    if name in registered():
        raise MimobenchError(f"a detector called '{name}' is installed already; choose another name")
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
        "network.py" if trainable else "detector.py": f"{module}/__init__.py",
        "card.toml": f"{module}/card.toml",
        "test.py": f"tests/test_{module}.py",
    } | ({"index.toml": f"{module}/weights/index.toml"} if trainable else {})
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("mimobench.plugins"), keep_trailing_newline=True, trim_blocks=True
    )
    with atomic_write(folder) as partial:
        for template, target in files.items():
            make_folder((partial / target).parent)
            text = templates.get_template(f"{template}.jinja").render(
                name=name, module=module, class_name=class_name, trainable=trainable
            )
            (partial / target).write_text(text, encoding="utf-8")
    return folder
