"""Every random draw comes from a stream of its own."""

from hashlib import sha256

import numpy as np


def random_stream(seed: int, *purpose: object) -> np.random.Generator:
    """A stream that depends on the seed and on its purpose alone, so no agent's draws can shift another's."""
    return np.random.default_rng(int.from_bytes(sha256(repr((seed, *map(str, purpose))).encode()).digest()))
