"""The times of a segment's rows."""

from fractions import Fraction

import numpy as np

from epijump._support.checks import Floats, positive_duration
from epijump._support.machine import require_memory

_SAME_TIME = 1e-13


def row_times(start: float, duration: object, unit: float) -> Floats:
    """Both ends, and the multiples of `unit` between: the same, wherever a run is broken."""
    length = positive_duration("duration", duration)
    end = start + length
    if end <= start * (1 + 10 * _SAME_TIME):
        raise ValueError(f"duration={length:g} is too short to add to the time {start:g}")
    require_memory(
        f"duration={length:g} in steps of unitTIME={unit:g}",
        min(100 * length / unit, 1e30),
        "Raise unitTIME.",
    )
    steps = np.arange(start // unit, end // unit + 2)
    ratio = Fraction(unit).limit_denominator()
    # As a ratio, three tenths is 0.3 and not 0.30000000000000004.
    times = steps * ratio.numerator / ratio.denominator if float(ratio) == unit else steps * unit
    at_end = times[np.abs(times - end) <= _SAME_TIME * end]
    end = at_end[0] if at_end.size else end
    return np.concatenate(
        [[start], times[(times > start * (1 + _SAME_TIME)) & (times < end)], [end]]
    )
