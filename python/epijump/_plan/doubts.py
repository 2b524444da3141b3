"""Warns of changes that a run accepts, but that are unlikely to mean what was intended."""

import datetime
from collections.abc import Iterator

from epijump._model.expression import names_in
from epijump._model.interventions import At
from epijump._model.model import written_out
from epijump._model.movements import Movements
from epijump._model.values import series_in
from epijump._model.walks import walking, walks_in
from epijump._plan.caps import warn_of_caps
from epijump._plan.plan import Plan
from epijump._support.dates import WeekStart
from epijump._support.warning import warn


def _other_weeks(plan: Plan) -> Iterator[str]:
    calendar, leg = plan.calendar, plan.legs[-1]
    if not calendar or calendar.weeks != "mmwr":
        return
    for action in leg.added:
        if isinstance(action, At | Movements):
            dates = [action.time] if isinstance(action, At) else action.dates
            labels = (date.label for date in dates if isinstance(date, WeekStart))
            yield calendar.doubt_of_weeks(type(action).__name__, labels)
    for name, value in (leg.changes if plan.legs[1:] else plan.given_parameters()).items():
        for series in series_in(value):
            days = {datetime.datetime.fromisoformat(date).weekday() for date in series.dates}
            if series.stands_for == "periods" and days == {0} and len(series.dates) > 1:
                yield (
                    f"the Series {name} has ISO weeks, which begin on Monday, but the data have "
                    'MMWR weeks; read both with the same weeks=, as in read_series(weeks="mmwr"), '
                    'or give it pd.period_range(..., freq="W-SAT"), or plain dates'
                )


def _ended_walks(plan: Plan) -> Iterator[str]:
    """Setting a parameter for good ends its walk, which a formula of itself does not suggest."""
    leg, model = plan.legs[-1], plan.system.model
    walked = walking(plan.legs[-2].parameters) if plan.legs[1:] else ()
    known = len(leg.interventions) - len(leg.added)
    for name in walking(leg.parameters):
        level = next(iter(walks_in(leg.parameters[name]))).level
        for position, action in plan.live():
            is_new = position >= known or name not in walked
            if not is_new or action.duration or action.stop or name not in action.set:
                continue
            if name in names_in(written_out(model, action.set[name])):
                way = f"set the parameter {level!r} instead"
                if level not in model.parameters:
                    way = 'make its level a parameter, as in RandomWalk("level", ...), and set that'
                yield (
                    f"{action} has no duration, so it ends the RandomWalk of {name}, which then "
                    f"stays at one value; to keep it walking, give it a duration=, or {way}"
                )


def warn_of_last_leg(plan: Plan) -> None:
    """Once for each call, since a fit makes many plans."""
    warn_of_caps(plan)
    if plan.calendar or plan.walks:
        warn(*dict.fromkeys([*_other_weeks(plan), *_ended_walks(plan)]))
