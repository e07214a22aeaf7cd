"""The random multipliers of the bootstrap behind the bands."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from npsaci_r.arrays import Array

_STREAM_LENGTH = 2**40  # far more random words than one cluster's normal draws can use
_BITS_IN_A_WORD = 64


@dataclass(frozen=True)
class Multipliers:
    """The paper's Rademacher signs, or normal draws. A cluster keeps its own in every split, and for every policy.

    A signed sum of a few large scores has lighter tails than a normal, so signs narrow a band just where a few
    clusters carry it. The small-sample correction therefore starts from normal draws.

    Args:
        draws: The number of bootstrap draws.
        seed: The seed of the one generator that all the clusters share.
        normal: Draw standard normal numbers in place of signs.
        once: Multiply the scores averaged over splits, in place of each fold's; see `bootstrap`.
    """

    draws: int
    seed: int
    normal: bool
    once: bool = False

    def of(self, clusters: Array) -> Array:
        """Return the multipliers of some clusters, as (draws, clusters).

        Args:
            clusters: The clusters' numbers.
        """
        if self.normal:
            streams = self._streams(clusters, _STREAM_LENGTH)
            return np.array([np.random.Generator(stream).standard_normal(self.draws) for stream in streams]).T
        word_count = math.ceil(self.draws / _BITS_IN_A_WORD)
        words = np.array([stream.random_raw(word_count) for stream in self._streams(clusters, word_count)], dtype="<u8")
        bits = np.unpackbits(words.view(np.uint8), axis=1)[:, : self.draws]
        return bits.T.astype(np.int8) * 2 - 1

    def _streams(self, clusters: Array, length: int) -> Iterator[np.random.PCG64]:
        """Yield one generator, moved to each cluster's stretch of `length` words in turn."""
        generator = np.random.PCG64(self.seed)
        start = generator.state
        for cluster in clusters.tolist():
            generator.state = start
            yield generator.advance(cluster * length)
