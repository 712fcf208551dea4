"""Import a link that was simulated or measured elsewhere as a dataset."""

import numpy as np

from mimobench.data.dataset import Dataset
from mimobench.data.link_checks import as_array
from mimobench.data.own_link import write_dataset
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path, refuse_overwrite
from mimobench.importers.candidates import tidy
from mimobench.importers.containers import open_contents
from mimobench.importers.variables import Array
from mimobench.signal.qam import ORDERS, Qam

_NEEDED = ("y", "H", "symbols", "noise_var")
_OPTIONAL = ("qam", "snr_db", "drop")


def import_link(
    source: PathLike,
    output: PathLike,
    *,
    describe: str,
    qam: int | str | None = None,
    trust_noise_var: bool = False,
    force: bool = False,
) -> Dataset:
    """`write_dataset` for an NPZ, MAT or HDF5 file whose variables have the names of its arguments."""
    path = local_path(source)
    refuse_overwrite(local_path(output), force, [path])
    with open_contents(path) as contents:
        found = {name: node for name, node in tidy(contents)[0].items() if isinstance(node, Array)}
        if missing := [name for name in _NEEDED if name not in found]:
            raise MimobenchError(
                f"{path} has no array named {missing[0]}; save {', '.join(_NEEDED)} under those names "
                f"(it has {', '.join(list(found)[:8]) or 'none'})"
            )
        arrays = {name: found[name].whole() for name in (*_NEEDED, *_OPTIONAL) if name in found}
    # MATLAB drops trailing axes of length 1, as for a single user.
    for name in ("H", "symbols"):
        arrays[name] = arrays[name][..., None] if arrays[name].ndim == 2 else arrays[name]
    stated = arrays.pop("qam", None)
    if qam is None:
        qam = _order_of(as_array("symbols", arrays["symbols"])) if stated is None else f"{stated.real.max():g}"
    return write_dataset(output, **arrays, qam=qam, description=describe, trust_noise_var=trust_noise_var, force=force)


def _order_of(symbols: np.ndarray) -> int:
    """The order that the symbols fit best. The check of the residuals catches a wrong one."""
    if symbols.dtype.kind != "c":
        return next((order for order in ORDERS if symbols.max() <= order), ORDERS[-1])
    sample = symbols.ravel()[:4096]
    scaled = sample / np.sqrt(max(np.mean(np.abs(sample) ** 2), 1e-30))

    def misfit(order: int) -> float:
        qam = Qam(order)
        return min(np.abs(qam.points[qam.nearest(values)] - values).max() for values in (sample, scaled)) / qam.spacing

    return min(ORDERS, key=misfit)
