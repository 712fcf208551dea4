"""A batch of links, each from one user of one drop, and their random numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mimobench.channels.portable import Purpose, words
from mimobench.channels.rays.elementary import cos_sin, uniform

_LIGHT_SPEED = 299_792_458.0
_BATCH_BYTES = 16 << 20


@dataclass(frozen=True)
class Links:
    """Each of `users` in each of `drops`, drop by drop."""

    seed: int
    stream: int
    drops: range
    users: range

    def __len__(self) -> int:
        return len(self.drops) * len(self.users)

    def words(self, purpose: Purpose, count: int) -> np.ndarray:
        """(links, count) random integers. A user's are at a fixed place in its drop's stream."""
        start = self.users.start * count
        drawn = [words(self.seed, purpose, drop, self.stream, start, len(self.users) * count) for drop in self.drops]
        return np.concatenate(drawn).reshape(len(self), count)

    def in_turn(self, choices: int) -> np.ndarray:
        """For each link, the index of its entry in a list that the users take in turn."""
        return np.tile(np.array(self.users) % choices, len(self.drops))

    def dopplers(self, speeds: Sequence[tuple[float, float]], carrier_ghz: float, word: np.ndarray) -> np.ndarray:
        """Each link's greatest Doppler shift in Hz, for a speed that is uniform in its user's range."""
        slowest, fastest = np.array(speeds)[self.in_turn(len(speeds))].T
        return (slowest + (fastest - slowest) * uniform(word)) * (carrier_ghz * 1e9 / _LIGHT_SPEED)

    def batches(self, link_bytes: int, most_users: int) -> Iterator[tuple["Links", slice, slice]]:
        """Parts of bounded size, each with its place among these drops and users."""
        most_links = max(1, _BATCH_BYTES // link_bytes)
        most_users = min(most_users, most_links, len(self.users))
        most_drops = most_links // most_users if most_users == len(self.users) else 1
        for drop in range(0, len(self.drops), most_drops):
            for user in range(0, len(self.users), most_users):
                drops = slice(drop, drop + most_drops)
                users = slice(user, user + most_users)
                yield Links(self.seed, self.stream, self.drops[drops], self.users[users]), drops, users


def horizontal_steps(lengths: np.ndarray, word: np.ndarray) -> np.ndarray:
    """(links, 2): steps of these lengths, in uniform directions."""
    return np.stack(cos_sin(uniform(word)), -1) * lengths[:, None]
