"""Changes made to a running simulation."""

import copy
from collections.abc import Container, Iterable, Mapping
from typing import Any, Self

from epijump._model.frozen import Frozen, FrozenDict
from epijump._model.parser import Formula, checked_formula
from epijump._support.checks import flag, refuse_durations, shown
from epijump._support.dates import Calendar, time_on, time_or_date
from epijump._support.times import in_days, is_duration


class Intervention(Frozen):
    set: Mapping[str, Formula]
    stop: bool
    patches: tuple[str, ...] | None

    def _set_effects(self, assignments: Any, stop: bool, patches: Any) -> None:
        if assignments is not None and not isinstance(assignments, Mapping):
            raise TypeError(
                f'set must be a dict such as {{"I": "I + 100", "beta": 0.1}}, '
                f"not {shown(assignments)}"
            )
        if patches is not None:
            several = isinstance(patches, Iterable) and not isinstance(patches, str)
            patches = tuple(dict.fromkeys(map(str, patches if several else [patches])))
        formulas = {
            name: checked_formula(
                f"the new value of {name}", in_days(f"the new value of {name}", value)
            )
            for name, value in (assignments or {}).items()
        }
        self._set(set=FrozenDict(formulas), stop=flag("stop", stop), patches=patches)
        self._cache()["durations"] = {
            name: value for name, value in (assignments or {}).items() if is_duration(value)
        }

    def _on(self, calendar: Calendar | None) -> Self:
        """With its dates as times of a run that has this calendar."""
        return self

    def _refuse_durations_for(self, compartments: Container[str]) -> None:
        """Only a model can tell whether a name that is set is a count."""
        for name, value in self._cache().get("durations", {}).items():
            if name in compartments:
                refuse_durations(f"the new value of {name}", value)


class At(Intervention):
    """Assigns counts or parameters at a time or date. All the formulas in `set` see the old values.

    `stop=True` ends the replicate there. In a metapopulation it acts in each of `patches`, by
    default all.
    """

    time: Any  # a number, or a date as ISO text until a run puts it on its calendar

    def __init__(
        self,
        time: Any,
        set: Mapping[str, Formula] | None = None,
        stop: bool = False,
        *,
        patches: Any = None,
    ) -> None:
        self._set(time=time_or_date("the time of At", time))
        self._set_effects(set, stop, patches)

    def _on(self, calendar: Calendar | None) -> Self:
        if not isinstance(self.time, str):
            return self
        placed = copy.copy(self)
        placed._set(time=time_on(calendar, "the time of At", self.time))
        placed._cache().update(date=self.time)
        return placed

    def __str__(self) -> str:
        time = self._cache().get("date", self.time)
        return f"At({time})" if isinstance(time, str) else f"At({time:g})"


class When(Intervention):
    """Like At, but each time that `condition` turns true.

    One that holds from the outset fires then, unless `at_start=False`. In a metapopulation each of
    `patches` is watched, and acted on, by itself.
    """

    condition: Formula
    at_start: bool

    def __init__(
        self,
        condition: str,
        set: Mapping[str, Formula] | None = None,
        stop: bool = False,
        *,
        patches: Any = None,
        at_start: bool = True,
    ) -> None:
        if not isinstance(condition, str):
            raise TypeError(
                f'the condition of When is a formula in quotes, such as "I > 500", '
                f"not {shown(condition)}"
            )
        self._set(condition=checked_formula("the condition", condition))
        self._set_effects(set, stop, patches)
        self._set(at_start=flag("at_start", at_start))

    def __str__(self) -> str:
        return f"When({self.condition!r})"
