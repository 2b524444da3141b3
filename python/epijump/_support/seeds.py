"""The seed of a call or of a file."""

import os
from typing import Any

from epijump._support.checks import whole_number


def checked_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**64 - 1)


def drawn_seed() -> int:
    return int.from_bytes(os.urandom(8)) >> 1


def given_or_drawn(seed: Any) -> int:
    return drawn_seed() if seed is None else checked_seed(seed)
