"""Simulates one segment, by `simulate` or by `Result.resume`."""

import hashlib
import struct
from fractions import Fraction

import numpy as np

from epijump._result.result import Result
from epijump._simulate import simulate
from epijump._support.checks import Floats, positive_duration
from epijump._support.machine import require_memory
from epijump.dizzys._history import History, Segment
from epijump.dizzys._model import (
    COMPARTMENTS,
    differ_only_in_parameters,
    metapopulation,
    method_options,
    table_values,
)
from epijump.dizzys._settings import Settings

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


def _stream(seed: int, start: float) -> int:
    """A run that begins later must not draw the numbers that the same seed gave before."""
    if start == 0:
        return seed
    return int.from_bytes(hashlib.sha256(struct.pack("<Qd", seed, start)).digest()[:8])


def _exact_switches(result: Result, count: int, start: float) -> tuple[Floats, ...]:
    table = result.extinction.times
    cities, times = table["patch"].to_numpy(), table["time"].to_numpy()
    cities, times = cities[times > start], times[times > start]
    return tuple(times[cities == city] for city in range(count))


def _ode_switches(values: Floats, start: float) -> tuple[Floats, ...]:
    """In the ODE a city is reached at once or never, and falls to zero only by underflow."""
    infected = values[1] + values[2] > 0
    return tuple(np.full(int(reached), start) for reached in infected.any(axis=0) & ~infected[0])


def _history(result: Result, settings: Settings, times: Floats) -> History:
    values = table_values(result, times.size)
    values[4, 0] = 0
    start, end = float(times[0]), float(times[-1])
    if settings.stochastic:
        values = values.astype(np.int64)
        switches = _exact_switches(result, settings.nbVilles, start)
    else:
        values = values.clip(0)
        switches = _ode_switches(values, start)
    segment = Segment(settings, start, end, values[:4, 0].astype(float), switches)
    return History(times, values, (segment,), (result,))


def started(settings: Settings, state: Floats, times: Floats) -> History:
    result = simulate(
        metapopulation(settings),
        dict(zip(COMPARTMENTS, state, strict=True)),
        times,
        seed=_stream(settings.seed, times[0]),
        extinction=["E", "I"],
        **method_options(settings),
    )
    return _history(result, settings, times)


def continued(
    past: History, settings: Settings, state: Floats, times: Floats, append: bool
) -> History:
    """Carries on the native run, with its random stream, where that is possible."""
    start, model = float(times[0]), metapopulation(settings)
    result = [each for each in past.results if each.times[0] <= start][-1]
    seed = [each for each in past.segments if each.start <= start][-1].settings.seed
    if seed != settings.seed or not differ_only_in_parameters(result.model, model):
        return started(settings, state, times)
    resumed = result.resume(
        times,
        parameters=model.model.parameters,
        at=start,
        append=append,
        **method_options(settings),
    )
    later = _history(resumed, settings, times)
    # The native run never reached this state if its cities have since been replaced by clones, or
    # if it is replayed by a version that draws other numbers.
    tolerance = 0 if settings.stochastic else 1e-5
    same = np.allclose(later.segments[0].initial, state, rtol=tolerance, atol=0)
    return later if same else started(settings, state, times)
