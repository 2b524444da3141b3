"""The waiting time under a hazard that follows a cosine."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from epijump import _core
from epijump._model.delays import Delay
from epijump._model.parser import Formula
from epijump._support.checks import as_floats, finite_array, flag, shown


class SeasonalHazard(Delay):
    """The hazard `rate` * (1 + `amplitude` * cos(2 pi (t - `phase`) / `period`)).

    With numbers for arguments it is a distribution of the time of the next event. In a model it can
    be a transition's `rate`, where its own `rate` may use counts, or a `delay`, where it is each
    individual's hazard.

    `piecewise=True`, for a transition's rate only, is an approximation: the hazard is held at its
    value at the last event.
    """

    _stand_ins: ClassVar = {"rate": 1.0, "amplitude": 0.0, "phase": 0.0, "period": 1.0}
    rate: Formula
    amplitude: Formula
    phase: Formula
    period: Formula
    piecewise: bool

    def __init__(
        self,
        rate: Formula,
        amplitude: Formula,
        phase: Formula = 0.0,
        period: Formula = 1.0,
        *,
        piecewise: bool = False,
    ) -> None:
        self._set_arguments(rate=rate, amplitude=amplitude, phase=phase, period=period)
        self._set(piecewise=flag("piecewise", piecewise))

    def _numbers(self) -> list[float]:
        arguments = self._arguments().values()
        if self.piecewise or any(isinstance(value, str) for value in arguments):
            raise ValueError(
                f"{self!r} has a meaning only in a model; as a distribution it needs numbers for "
                "arguments and piecewise=False"
            )
        return [float(value) for value in arguments]

    def _time_at(self, hazard: Any, t0: ArrayLike) -> Any:
        start = finite_array("t0", t0, durations=True)
        return start + _core.seasonal_waits(self._numbers(), start, hazard)

    def cdf(self, t: ArrayLike, t0: ArrayLike = 0.0) -> Any:
        """Returns the probability that a clock started at `t0` has run out by time `t`."""
        rate, amplitude, phase, period = self._numbers()
        start = finite_array("t0", t0, durations=True)
        wait = np.clip(as_floats("t", t, durations=True) - start, 0, 1e300)
        half = np.pi * wait / period
        middle = 2 * np.pi * ((start - phase) / period % 1) + half
        return -np.expm1(
            -rate * (wait + amplitude * period / np.pi * np.cos(middle) * np.sin(half))
        )

    def quantile(self, p: ArrayLike, t0: ArrayLike = 0.0) -> Any:
        """Returns the time by which a clock started at `t0` has run out with probability `p`."""
        chances = finite_array("p", p)
        if ((chances < 0) | (chances > 1)).any():
            raise ValueError(f"p must be between 0 and 1, not {shown(p)}")
        with np.errstate(divide="ignore"):
            return self._time_at(-np.log1p(-chances), t0)

    def sample(
        self, size: int | tuple[int, ...] | None = None, t0: ArrayLike = 0.0, seed: Any = None
    ) -> Any:
        """Returns random times at which clocks started at `t0` run out.

        `seed` goes to NumPy's `default_rng`.
        """
        shape = np.shape(t0) if size is None else size
        return self.quantile(np.random.default_rng(seed).random(shape), t0)
