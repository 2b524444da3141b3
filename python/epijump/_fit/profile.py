"""The greatest likelihood at each value of one unknown, and the interval that follows from it."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from epijump._fit.ledger import Ledger, finished_record
from epijump._fit.losses import losses_in
from epijump._fit.problem import Problem
from epijump._fit.profile_curve import plain_cutoff
from epijump._fit.profile_search import EXPECTED_STEPS, End, ProfileSearch, curve_of
from epijump._fit.search import combined_error
from epijump._fit.workers import Workers
from epijump._store.fit_file import Record, write_record
from epijump._store.hdf5_reading import UnreadableFileError
from epijump._support.warning import warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Profile:
    """What `Fit.profile` returns.

    Attributes:
        name: That of the unknown, such as "beta" or "rho[London]".
        values: The values at which it was held, in order.
        log_likelihoods: The greatest that was found at each, measured by fresh filters.
        standard_errors: Their Monte Carlo errors.
        estimate: The value at the top of the smoothed profile.
    """

    def __init__(self, problem: Problem, record: Record) -> None:
        self._problem, self._record, scalar = problem, record, record.settings["scalar"]
        self._prior, self.name = problem.unknowns.priors[scalar], problem.unknowns.labels[scalar]
        self.values = self._prior.value(record.state["points"][:, scalar])
        self.log_likelihoods, self.standard_errors = np.array(record.state["scores"].T)
        self._curve = curve_of(problem, scalar, record.state)
        self.estimate = float(self._curve.values[self._curve.heights.argmax()])

    @property
    def points(self) -> pd.DataFrame:
        """A table with a row for each value: all the unknowns there, and the log-likelihood."""
        import pandas as pd

        unknowns, state = self._problem.unknowns, self._record.state
        return pd.DataFrame(
            np.hstack([unknowns.values(state["points"]), state["scores"]]),
            columns=[*unknowns.labels, "log_likelihood", "standard_error"],
        )

    def _interval(self, level: float) -> tuple[tuple[float, float], list[str]]:
        """And a remark on each end that the data did not decide."""
        ends, remarks = [], []
        heading = f"the {100 * level:g}% interval of {self.name}"
        for end, kind, bound, last, side in zip(
            self._curve.crossings(level),
            self._record.state["ends"],
            (self._prior.low, self._prior.high),
            self._curve.values[[0, -1]].tolist(),
            ("lower", "upper"),
            strict=True,
        ):
            if end is not None or kind == End.IMPOSSIBLE:
                ends.append(last if end is None else end)
            elif kind == End.LIMIT:
                ends.append(bound)
                remarks.append(
                    f"{heading} runs into the {side} bound of its range, {bound:g}, so the data "
                    "do not decide that end; widen the range if the model allows"
                    if math.isfinite(bound)
                    else f"{heading} has no {side} end, as far as {last:.4g}"
                )
            elif level > self._record.settings["level"]:
                raise ValueError(
                    f"the profile does not reach the ends of {heading}; make one that does with "
                    f"profile({self.name!r}, level={level})"
                )
            else:
                ends.append(last)
                remarks.append(
                    f"{heading} goes on beyond its {side} end, {last:.4g}, because the profile is "
                    "too noisy; make it again with more particles"
                )
        return (ends[0], ends[1]), remarks

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Returns the ends of the confidence interval, widened for Monte Carlo error.

        If it runs into a bound of the unknown's range, that bound is its end, with a warning.
        """
        plain_cutoff(level)
        ends, remarks = self._interval(level)
        warn(*remarks)
        return ends

    def _doubt(self) -> str:
        value, error = self._record.settings["score"]
        noise = combined_error(error, float(np.median(self.standard_errors)))
        excess = self._curve.heights.max() - value
        if excess > 0.5 + 3 * noise:
            return (
                f"the profile rises {excess:.3g} above the fit, at {self.name} = "
                f"{self.estimate:.4g}, so the fit missed the maximum; fit again with "
                f"starts=[profile.points.iloc[{self.log_likelihoods.argmax()}]]"
            )
        return ""

    def plot(self, level: float = 0.95, *, ax: Axes | None = None) -> Axes:
        """Draws the points, the smoothed profile, the cutoff and the interval. Returns the Axes."""
        from epijump._fit.maximum_plots import draw_profile

        plain_cutoff(level)
        points = self.values, self.log_likelihoods, self.standard_errors
        return draw_profile(self.name, *points, self._curve, level, self._interval(level)[0], ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file that `load` opens."""
        write_record(path, self._record._replace(problem=self._problem.description()))

    def __repr__(self) -> str:
        level = min(0.95, self._record.settings["level"])
        (low, high), remarks = self._interval(level)
        lines = [
            f"Profile of {self.name} from {self.values.size} points: {self.estimate:.4g}, "
            f"{100 * level:g}% interval {low:.4g} to {high:.4g}",
            f"  top {self._curve.heights.max():.2f}, cutoff {self._curve.cutoff(level):.2f} below "
            f"it ({plain_cutoff(level):.2f} without Monte Carlo error)",
        ]
        return "\n".join(lines + [f"  Warning: {x}" for x in (*remarks, self._doubt()) if x])


def from_record(record: Record) -> Profile:
    if "points" not in record.state:
        raise UnreadableFileError("the profile has not finished; run the same call again")
    return Profile(Problem.from_description(record.problem), record)


def profile_of(
    problem: Problem,
    settings: Mapping[str, Any],
    seed: int,
    threads: int | None,
    executor: Any,
    out: Any,
    progress: bool | None,
) -> Profile:
    def work(ledger: Ledger) -> dict[str, Any]:
        found = ProfileSearch(problem, settings, ledger.seed, ledger).run()
        return found | ledger.losses()._asdict()

    total = EXPECTED_STEPS + settings["points"]
    with Workers(threads, executor, progress, total, "points") as workers:
        record = finished_record("profile", problem, settings, seed, out, workers, work)
    made = Profile(problem, record)
    warn(losses_in(record.state).of_particles(), made._doubt())
    return made
