"""Draw banks from the 3GPP TR 38.901 models, through Sionna."""

import hashlib
import importlib.util
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.channels.models.ray_options import parse_speeds, speeds_as_text
from mimobench.channels.rays.grid import NARROWBAND, Grid
from mimobench.data.bank import (
    MAX_MATRICES,
    MAX_SIDE,
    ROLES,
    Bank,
    grid_from_options,
    open_bank,
    shipped_banks,
    write_bank,
)
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, home, local_path, refuse_overwrite, require_space, scratch
from mimobench.progress import log, progress_bar

SCENARIOS = {"uma": "UMa", "umi": "UMi", "rma": "RMa"}
POLARIZATIONS = {"cross": ("dual", "cross"), "single": ("single", "V")}
TRAINING_DROPS = 512
TRAINING_SEED = 1
# Sionna holds every ray of every link at once, and we every tone.
MAX_LINKS = 1 << 16
MAX_DROP_ENTRIES = 1 << 22
MAX_SYMBOLS = 1024
_TABLES = "19.2"
# Rounding the entries 66 dB down lets a bank compress to little more than half its size.
_DROPPED_BITS = 13


def can_simulate() -> bool:
    return importlib.util.find_spec("sionna") is not None


def simulate(
    scenario: str,
    output: PathLike,
    *,
    drops: int = 64,
    subcarriers: int = 1,
    spacing: float = 1.44,
    users: int = 32,
    array: str = "4x8",
    polarization: str = "cross",
    carrier: float = 3.5,
    seed: int = 0,
    role: str | None = None,
    force: bool = False,
    symbols: int | None = None,
    symbol_time: float | None = None,
    speed: float | str | None = None,
) -> Bank:
    """Write a bank of uplink drops of "uma", "umi" or "rma", with no path loss or shadowing.

    A drop places single-antenna `users` in one sector of a base station whose `array` is rows x columns. Each of its
    `subcarriers`, `spacing` MHz apart around `carrier` GHz, is a matrix, and each user has unit norm over the band.

    With `symbols` the bank has time and frequency axes, and each user has unit norm over both. Symbols are
    `symbol_time` microseconds apart, by default as in a 5G slot at 30 kHz. `speed` is in m/s, as 3 or "0:17".
    """
    settings: dict[str, Any] = {"scenario": scenario.lower(), "subcarriers": subcarriers, "spacing": spacing}
    settings |= {"users": users, "array": array, "polarization": polarization, "carrier": carrier, "seed": seed}
    path = local_path(output)
    settings |= _motion(symbols, symbol_time, speed)
    rx = _checked_antennas(settings, drops)
    grid = grid_from_options(symbols, subcarriers, settings["symbol_time"], spacing) if symbols else None
    if role not in (None, *ROLES):
        raise unknown_name("role", str(role), ROLES)
    refuse_overwrite(path, force)
    require_space(path, 8 * drops * (symbols or 1) * subcarriers * rx * users)
    if not can_simulate():
        raise MimobenchError(
            "TR 38.901 channels are drawn by Sionna; run `pip install sionna-no-rt`, the extra 'sionna'"
        )
    import sionna
    import torch

    if any(bank.provenance.get("simulation", {}).get("seed") == seed for bank in map(open_bank, shipped_banks())):
        log.warning("Note: a shipped test bank has the seed %d, so this one is marked as a test bank too.", seed)
        role = "test"
    provenance = {
        "source": f"Sionna {sionna.__version__}, PyTorch {torch.__version__}",
        "simulation": settings | {"drops": drops},
        "normalize": "user",
        "role": role,
        "metadata": {
            "scenario": f"3GPP TR 38.901 {SCENARIOS[settings['scenario']]}",
            "model": f"tables {_TABLES}; uplink; low-loss outdoor-to-indoor; no path loss or shadowing",
        },
    }
    with torch.random.fork_rng(devices=[]):
        pieces = _grid_drops(drops, settings, grid) if grid else _flat_drops(drops, settings)
        write_bank(path, pieces, rx, users, provenance, grid)
    return open_bank(path.absolute())


def _motion(symbols: int | None, symbol_time: float | None, speed: float | str | None) -> dict[str, Any]:
    """The settings that only a bank with a time axis has."""
    if symbols is None:
        if symbol_time is not None or speed is not None:
            raise MimobenchError("--speed and --symbol-time need a time axis; add --symbols, such as 14")
        return {}
    speeds = parse_speeds(0 if speed is None else speed)
    if len(speeds) > 1:
        raise MimobenchError("Sionna draws all users' speeds from one range; give --speed as 3 or 0:17")
    if symbol_time is None:
        symbol_time = NARROWBAND.symbol_seconds * 1e6
    return {"symbols": symbols, "symbol_time": symbol_time, "speed": speeds_as_text(speeds)}


def _checked_antennas(settings: dict[str, Any], drops: int) -> int:
    for name, known in (("scenario", SCENARIOS), ("polarization", POLARIZATIONS)):
        if settings[name] not in known:
            raise unknown_name(name, settings[name], known)
    if not (panel := re.fullmatch(r"([1-9]\d{0,3})x([1-9]\d{0,3})", settings["array"])):
        raise MimobenchError(f"cannot read --array {settings['array']}; write rows x columns, as in 4x8")
    rx = int(panel[1]) * int(panel[2]) * (2 if settings["polarization"] == "cross" else 1)
    if rx > MAX_SIDE:
        raise MimobenchError(f"that array has {rx:,} antennas, over the limit of {MAX_SIDE}; take a smaller --array")
    symbols = settings.get("symbols", 1)
    links = rx * max(1, settings["users"])
    limits = {
        "users": (1, min(MAX_SIDE, MAX_LINKS // rx)),
        "symbols": (1, min(MAX_SYMBOLS, MAX_LINKS // links)),
        "subcarriers": (1, MAX_DROP_ENTRIES // links // max(1, symbols)),
        "drops": (1, MAX_MATRICES // max(1, symbols * settings["subcarriers"])),
        "carrier": (0.5, 30 if settings["scenario"] == "rma" else 100),
        "spacing": (0.001, 100),
        "seed": (0, 2**63 - 1),
    }
    for name, (low, high) in limits.items():
        value = (settings | {"drops": drops, "symbols": symbols})[name]
        if not low <= value <= high:
            unit = {"carrier": " GHz", "spacing": " MHz"}.get(name, "")
            raise MimobenchError(f"--{name} {value} is impossible here; give {low} to {high:,}{unit}")
    return rx


def _sionna_model(settings: dict[str, Any]) -> Any:
    from sionna.phy.channel import tr38901

    hertz = settings["carrier"] * 1e9
    sides = map(int, settings["array"].split("x"))
    panel = tr38901.AntennaArray(*sides, *POLARIZATIONS[settings["polarization"]], "38.901", hertz, device="cpu")
    return getattr(tr38901, SCENARIOS[settings["scenario"]])(
        carrier_frequency=hertz,
        ut_array=tr38901.Antenna("single", "V", "omni", hertz, device="cpu"),
        bs_array=panel,
        direction="uplink",
        enable_pathloss=False,
        enable_shadow_fading=False,
        spec_version=_TABLES,
        device="cpu",
        **({} if settings["scenario"] == "rma" else {"o2i_model": "low"}),
    )


def _topologies(drops: int, settings: dict[str, Any], **motion: float) -> Iterator[tuple[Any, ...]]:
    """The users of each drop, with Sionna seeded for that drop."""
    from sionna.phy import channel, config

    with progress_bar("drops") as show:
        for drop in range(drops):
            config.seed = int.from_bytes(hashlib.sha256(f"{settings['seed']}/{drop}".encode()).digest()[:4], "little")
            yield channel.gen_single_sector_topology(1, settings["users"], settings["scenario"], device="cpu", **motion)
            show((drop + 1) / drops)


def _response(tones: Any, paths: tuple[Any, Any]) -> Any:
    """(time, tone, antenna, user)"""
    from sionna.phy import channel

    # Sionna's axes are batch, base station, antenna, user, its antenna, time and tone.
    return channel.cir_to_ofdm_channel(tones, *paths)[0, 0, :, :, 0].permute(2, 3, 0, 1)


def _flat_drops(drops: int, settings: dict[str, Any]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    import torch

    model = _sionna_model(settings)
    subcarriers = settings["subcarriers"]
    tones = (torch.arange(subcarriers) - (subcarriers - 1) / 2) * settings["spacing"] * 1e6
    for drop, topology in enumerate(_topologies(drops, settings)):
        model.set_topology(*topology)
        response = _response(tones, model(1, 1.0))[0]
        matrices = response / response.abs().square().sum(1, keepdim=True).mean(0).sqrt()
        yield _rounded(matrices.contiguous().numpy()), np.full(subcarriers, drop)


def _grid_drops(drops: int, settings: dict[str, Any], grid: Grid) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    import torch

    model = _sionna_model(settings)
    tones = (torch.arange(grid.subcarriers) - grid.subcarriers // 2) * grid.spacing_hz
    ((slowest, fastest),) = parse_speeds(settings["speed"])
    for drop, topology in enumerate(_topologies(drops, settings, min_ut_velocity=slowest, max_ut_velocity=fastest)):
        # Otherwise Sionna keeps each user's distance indoors from one drop to the next.
        model.reset_topology()
        model.set_topology(*topology)
        response = _response(tones, model(grid.symbols, 1 / grid.symbol_seconds))
        channels = response / response.abs().square().sum(2).mean((0, 1)).sqrt()
        yield _rounded(channels.contiguous().numpy())[None], np.array([drop])


def _rounded(values: np.ndarray) -> np.ndarray:
    raw = values.astype(np.complex64).view(np.uint32)
    return ((raw + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS << _DROPPED_BITS).view(np.complex64)


def redraw(bank: Bank, path: Path, **changes: Any) -> Bank:
    """Other drops of a simulated bank's model."""
    settings = bank.provenance["simulation"] | changes
    return simulate(settings.pop("scenario"), path, **settings, force=True)


def training_bank(name: str) -> Path | None:
    """For NAME-train, where NAME is a simulated bank that ships: its training drops, drawn once into the cache."""
    tested = name.removesuffix("-train")
    if name in shipped_banks() or tested not in shipped_banks():
        return None
    path = home() / "banks" / f"{name}.h5"
    bank = open_bank(tested)
    if "simulation" not in bank.provenance:
        return None
    if not (path.exists() or (path := scratch("banks") / path.name).exists()):
        log.info("Drawing the training bank %s, once, in %s", name, path.parent)
        redraw(bank, path, drops=TRAINING_DROPS, seed=TRAINING_SEED, role="train")
    return path
