"""A result as the model output of a hubverse forecast hub."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epijump._plan.selection import Axes, listed_names
from epijump._result.coverage import Rows, covered_rows
from epijump._result.view import View
from epijump._support.checks import shown, whole_number
from epijump._support.dates import Calendar
from epijump._support.periods import is_period
from epijump._support.times import is_date
from epijump._support.warning import warn

if TYPE_CHECKING:
    import pandas as pd

LEVELS = np.array([10, 25, *range(50, 951, 50), 975, 990]) / 1000
WEEK = 7  # days


def hub_quantiles(values: NDArray[Any]) -> NDArray[Any]:
    """Over the first dimension. Those of counts are counts too, as hubs require."""
    if values.dtype.kind == "f":
        return np.quantile(values, LEVELS, axis=0)
    return np.quantile(values, LEVELS, axis=0, method="inverted_cdf")


def patch_labels(axes: Axes) -> list[str]:
    """Like "Leeds/75+". Without axes there is one, which is empty."""
    return ["/".join(map(str, labels)) for labels in itertools.product(*axes.values())]


def reference_day(calendar: Calendar | None, date: Any) -> float:
    if calendar is None:
        raise ValueError("a hub needs dates, but the times are plain numbers; give them as dates")
    if not is_date(date) or is_period(date):
        raise TypeError(f'reference_date must be a date such as "2025-01-11", not {shown(date)}')
    day = float(calendar.days("reference_date", [date])[0])
    if "T" in calendar.text(day):
        raise ValueError(f"reference_date is {calendar.text(day)}; leave out the time of day")
    return day


def _on_targets(rows: Rows, first_end: float, step: int) -> dict[int, int]:
    """The row of each horizon that has one."""
    steps = (rows.ends - first_end) / step
    return {round(own): row for row, own in enumerate(steps) if abs(own - round(own)) < 1e-9}


def target_rows(
    rows: Rows, calendar: Calendar, reference: float, step: int, horizons: Any
) -> dict[int, list[int]]:
    """For each horizon, the rows that add up to its target."""
    found = _on_targets(rows, reference + calendar.periods, step)
    first = calendar.text(rows.ends[0])
    if not found and not calendar.periods and (found := _on_targets(rows, reference + 1, step)):
        warn(
            f"the rows have plain dates such as {first}, and each is written as the period that "
            "is over as its date begins. If a date is the first day of its period, the forecast "
            'is a period off; read the data with dated="first day" or dated="last day"'
        )
    if not found:
        meaning = f"the period whose last day is {calendar.text(rows.ends[0] - 1)}"
        raise ValueError(
            f"no row is a whole number of steps of {step} days from the reference date "
            f"{calendar.text(reference)}: the first is for {meaning if calendar.periods else first}"
            ". Give the last day of a period as reference_date, or forecast the hub's periods"
        )
    parts = {horizon: rows.parts(rows.ends[row] - step, row) for horizon, row in found.items()}
    whole = [horizon for horizon, own in parts.items() if own]
    wanted = list(parts) if horizons is None else listed_names("horizons", horizons)
    wanted = sorted(whole_number("a horizon", horizon, -(10**6)) for horizon in wanted)
    if not wanted:
        raise ValueError("horizons is empty; give some, or leave it out")
    for horizon in wanted:
        if horizon not in whole:
            raise ValueError(
                f"the rows do not cover just the {step} days of horizon {horizon}, whose last is "
                f"{calendar.text(reference + step * horizon)}; forecast that whole period, or give "
                + (f"horizons={shown(whole)}" if whole else "the days of a horizon as step=")
            )
    return {horizon: parts[horizon] for horizon in wanted}


def to_hub(
    view: View,
    name: str,
    reference_date: Any,
    target: str,
    samples: int,
    horizons: Any,
    step: int,
    location: str | None,
) -> pd.DataFrame:
    import pandas as pd

    calendar, reference = view.calendar, reference_day(view.calendar, reference_date)
    assert calendar
    if not isinstance(target, str) or not target.strip():
        raise TypeError(f'target must be text such as "wk inc flu hosp", not {shown(target)}')
    rows, axes = covered_rows(view, name), view.selection.held_axes(name)
    if axes and location is not None:
        raise ValueError(f"{name!r} has patches, whose labels are its locations; drop location=")
    locations = patch_labels(axes) if axes else ["total" if location is None else str(location)]
    replicates, step = len(rows.values), whole_number("step", step, 1)
    samples = whole_number("samples, which are replicates,", samples, 0, replicates)
    parts = target_rows(rows, calendar, reference, step, horizons)
    values = rows.added_up(list(parts.values()))

    def long_table(kind: str, ids: Any, table: NDArray[Any]) -> pd.DataFrame:
        patch, period, member = np.indices(table.T.shape).reshape(3, -1)
        horizon = np.array(list(parts))[period]
        columns = {
            "reference_date": calendar.clock_readings(np.full(horizon.size, reference)),
            "target": target,
            "horizon": horizon,
            "target_end_date": calendar.clock_readings(reference + step * horizon),
            "location": np.array(locations)[patch],
            "output_type": kind,
            # A column has one type, and beside samples that is text.
            "output_type_id": (ids.astype(str) if samples else ids)[member],
            "value": table.T.ravel(),
        }
        return pd.DataFrame(columns)

    tables = [long_table("quantile", LEVELS, hub_quantiles(values))]
    if samples:  # spread out, since neighbours may share a posterior's draw
        paths = values[np.arange(samples) * replicates // samples]
        tables.append(long_table("sample", np.arange(1, samples + 1), paths))
    return pd.concat(tables, ignore_index=True)
