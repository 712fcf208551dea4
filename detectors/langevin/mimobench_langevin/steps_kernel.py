"""The steps of one level on one channel, compiled, with the denoiser read from a table."""

import numba
import numpy as np


@numba.njit(fastmath={"contract"})
def take_steps(
    x: np.ndarray,
    kept: np.float32,
    to_prior: np.ndarray,
    to_data: np.ndarray,
    shakes: np.ndarray,
    table: np.ndarray,
    reach: np.float32,
) -> None:
    """`x` and `to_data` are (vectors, trajectories * 2 Nt), and `shakes` is (steps, trajectories * 2 Nt)."""
    means = np.empty_like(x)
    pull = np.empty_like(x)
    places = np.empty(x.shape[1], np.int32)
    for shake in shakes:
        for vector in range(len(x)):
            look_up(x[vector], table, reach, places, means[vector])
        np.dot(means.reshape(-1, len(to_prior)), to_prior, pull.reshape(-1, len(to_prior)))
        for vector in range(len(x)):
            for index in range(len(shake)):
                drift = pull[vector, index] + to_data[vector, index]
                x[vector, index] = kept * x[vector, index] + drift + shake[index]


@numba.njit(fastmath={"contract"})
def look_up(x: np.ndarray, table: np.ndarray, reach: np.float32, places: np.ndarray, means: np.ndarray) -> None:
    """`places` is scratch. It lets the first loop be vectorised."""
    last = np.float32(len(table) - 1)
    scale = last / (reach + reach)
    middle = (last + np.float32(1)) / np.float32(2)
    for index in range(len(x)):
        place = x[index] * scale + middle
        # In this order, NaN ends up at the first entry and not outside the table.
        place = place if place > 0 else np.float32(0)
        places[index] = np.int32(place if place < last else last)
    for index in range(len(x)):
        means[index] = table[np.uint32(places[index])]
