"""A dataset from a link that was simulated or measured elsewhere."""

import hashlib
import math
from collections.abc import Generator
from typing import Any

import numpy as np

from mimobench.data.blocks import Block, block_checksum
from mimobench.data.catalogue import is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.data.layout import channel_axis
from mimobench.data.link_checks import as_array, require_consistent, symbol_indices
from mimobench.data.link_drops import drops_of
from mimobench.data.recipe import Recipe
from mimobench.data.writing import write_blocks
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path, refuse_overwrite
from mimobench.signal.qam import Qam, parse_order

MAX_DESCRIPTION = 200
# Stated SNRs may differ by this much from those that the data give, since an estimate's error adds to H's power.
_SNR_TOLERANCE_DB = 1.0


def write_dataset(
    path: PathLike,
    *,
    y: Any,
    H: Any,
    symbols: Any,
    noise_var: Any,
    qam: int | str,
    description: str,
    snr_db: Any = None,
    drop: Any = None,
    trust_noise_var: bool = False,
    force: bool = False,
) -> Dataset:
    """Write a link of your own as a dataset (.h5, .zarr or .mat), which any detector can then be scored on.

    `y` is (points, channels, vectors, antennas), `H` (channels, antennas, users) as the detector is to be told it,
    `symbols` (channels, vectors, users), and `noise_var` (points) that of one complex entry. With one point, that axis
    may be left out. The symbols are the complex points of unit mean energy, or our indices counted from 0.
    `description` says what the link is, and stands in every caption.

    The SNRs follow from H and `noise_var`, unless `snr_db` names them. Channels with the same number in `drop`
    (channels) count as one in intervals. So do equal matrices, and without `drop`, neighbours that are much alike.
    `trust_noise_var` accepts residuals far above `noise_var`.
    """
    target = local_path(path)
    refuse_overwrite(target, force)
    constellation = Qam(parse_order(qam))
    words = _checked_description(description)
    arrays, variances = _checked_arrays(y, H, symbols, noise_var, drop)
    arrays["symbols"] = symbol_indices(arrays["symbols"], constellation)
    channels, rx, tx = arrays["H"].shape
    power = float(f"{np.mean(np.abs(arrays['H']) ** 2, dtype=float):.6g}")
    if not power:
        raise MimobenchError("H is all zeros; give the channel as the detector is to be told it")
    require_consistent(arrays, variances, constellation, trust_noise_var)
    points = _snr_points(tx * power / variances, snr_db)
    order = np.argsort(points)
    recipe = Recipe(
        channel="bank",
        rx=rx,
        tx=tx,
        qam=constellation.order,
        snr_db=tuple(points[order]),
        channels=channels,
        vectors=arrays["y"].shape[2],
        seed=0,
        bank="of one's own",
        bank_digest=hashlib.sha256(np.ascontiguousarray(arrays["H"]).data).hexdigest(),
        bank_power=power,
        description=words,
        given_noise_var=tuple(variances[order]),
    )

    def blocks() -> Generator[tuple[Block, bytes], None, None]:
        for index in range(recipe.blocks):
            block = {
                name: values.take(recipe.block_range(index), channel_axis(name)) for name, values in arrays.items()
            }
            block["y"] = block["y"][order]
            yield block, block_checksum(block)

    write_blocks(recipe, target, f"unofficial-{target.stem}" if is_frozen_name(target.stem) else target.stem, blocks())
    return Dataset(target)


def _checked_description(description: str) -> str:
    words = " ".join(description.split()) if isinstance(description, str) else ""
    if not 0 < len(words) <= MAX_DESCRIPTION or not words.isprintable():
        raise MimobenchError(
            f"the description stands in every caption; give 1 to {MAX_DESCRIPTION} printable characters, "
            "such as 'LS estimates, 4-bit ADC'"
        )
    return words


def _checked_arrays(y: Any, H: Any, symbols: Any, noise_var: Any, drop: Any) -> tuple[Block, np.ndarray]:
    variances = as_array("noise_var", noise_var)
    if variances.dtype.kind == "c" or variances.size != max(variances.shape, default=1) or not (variances > 0).all():
        raise MimobenchError("noise_var must be one positive number for each SNR point; give variances, not decibels")
    arrays = {"H": as_array("H", H, np.complex64), "y": as_array("y", y, np.complex64)}
    arrays["symbols"] = as_array("symbols", symbols)
    if arrays["H"].ndim != 3:
        raise MimobenchError(f"H is {_shown(arrays['H'].shape)}; give channels x antennas x users")
    channels, rx, tx = arrays["H"].shape
    sent = arrays["symbols"].shape
    if len(sent) != 3 or (sent[0], sent[2]) != (channels, tx):
        raise MimobenchError(
            f"symbols is {_shown(sent)} and H is {_shown(arrays['H'].shape)}; give symbols as channels x vectors x "
            f"users = {channels} x V x {tx}, and H as channels x antennas x users"
        )
    wanted = (variances.size, channels, sent[1], rx)
    if wanted not in (arrays["y"].shape, (1, *arrays["y"].shape)):
        raise MimobenchError(
            f"y is {_shown(arrays['y'].shape)}; give points x channels x vectors x antennas = {_shown(wanted)}, "
            "with one noise_var for each point"
        )
    arrays["y"] = arrays["y"].reshape(wanted)
    arrays["drop"] = _drops(drop, arrays["H"])
    return arrays, variances.astype(float).ravel()


def _drops(drop: Any, H: np.ndarray) -> np.ndarray:
    channels = len(H)
    numbers = None if drop is None else as_array("drop", drop).ravel()
    if numbers is not None and len(numbers) != channels:
        raise MimobenchError(
            f"drop has {len(numbers):,} entries; give one number for each of the {channels:,} channels"
        )
    return drops_of(H, numbers)


def _snr_points(ratios: np.ndarray, stated: Any) -> np.ndarray:
    points = np.array([round(10 * math.log10(ratio), 2) for ratio in ratios])
    if stated is not None:
        named = as_array("snr_db", stated).real.astype(float).ravel()
        if named.shape != points.shape or np.abs(named - points).max() > _SNR_TOLERANCE_DB:
            raise MimobenchError(
                f"snr_db disagrees with H and noise_var, which give E|Hx|^2 / E|n|^2 = "
                f"{', '.join(f'{point:g}' for point in points[:8])} dB; leave it out, or convert it to that SNR"
            )
        points = named
    if len(set(points)) < len(points):
        raise MimobenchError("two SNR points are the same; join their vectors, or write them as two datasets")
    return points


def _shown(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "one number"
