"""The real multiplications of `joint`, in their leading terms. A complex one counts as four."""

from mimobench.contract.scenario import Scenario, transmitter_of
from mimobench.receivers.joint import constants
from mimobench.receivers.joint.model import Model, model_for
from mimobench.receivers.windows import Window
from mimobench.signal.snr import noise_variance

_USUAL_SNR_DB = 15.0


def joint_multiplications(scenario: Scenario, windows: list[Window], passes: int) -> float:
    """For one data element of a slot that takes every pass, at a usual SNR. Decoding is not counted."""
    model = model_for(scenario, windows[0].seen.stop, noise_variance(_USUAL_SNR_DB, scenario.tx, 1 / scenario.rx))
    grid = transmitter_of(scenario).grid
    on_pilots = 1 + (constants.INTERFERED_PILOT_ROUNDS if model.interference else 0)
    first = (on_pilots + 1) * _fit(model, scenario.rx, constants.FIRST_STEPS)
    later = (passes - 1) * _fit(model, scenario.rx, constants.LATER_STEPS)
    equations = (on_pilots + passes - 1) * _equations(model, scenario.rx)
    solves = passes * constants.DETECTION_ITERATIONS + (passes - 1) * constants.ESTIMATION_ITERATIONS
    size = 2 * model.senders
    detection = solves * (size**3 // 2 + size**2) * int(grid.data[:, windows[0].seen].sum())
    return len(windows) * (first + later + equations + detection) / grid.data_elements


def _fit(model: Model, antennas: int, steps: int) -> int:
    symbols, in_time = model.time.shape
    subcarriers, in_frequency = model.frequency.shape
    size = in_time * in_frequency
    unknowns = model.senders * size
    gram = 2 * subcarriers * unknowns**2
    matched = 4 * model.senders * antennas * subcarriers * in_time * (symbols + in_frequency)
    # A Hermitian eigendecomposition takes about 16 n^3, and the products around it as much again.
    profiles = 32 * model.senders * (size**3 + 2 * in_frequency**3)
    gradients = 4 * (steps + 2) * unknowns * antennas * (unknowns + 2 * size + 2 * antennas)
    return gram + matched + profiles + gradients


def _equations(model: Model, antennas: int) -> int:
    symbols, in_time = model.time.shape
    subcarriers, in_frequency = model.frequency.shape
    size = in_time * in_frequency
    on_grid = (antennas + size) * subcarriers * in_time * (4 * in_frequency + 2 * symbols)
    on_an_element = antennas * (size + 12 * antennas + 6 * model.senders + 12)
    return model.senders * (on_grid + symbols * subcarriers * on_an_element) + 16 * antennas**3
