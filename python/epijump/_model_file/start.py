"""The initial state: counts, formulas of parameters, and starts from the model's ODE."""

from collections.abc import Mapping
from typing import Any

from epijump._analysis.equilibrium import endemic_equilibrium, forced_cycle
from epijump._model.priors import is_distribution
from epijump._model.system import Simulable, system_of
from epijump._model.values import checked_values, values_on
from epijump._model_file import keys
from epijump._model_file.values import Context, initial_count, values, with_numbers
from epijump._plan.initial import worked_out
from epijump._support.dates import Timeline
from epijump._support.warning import warn


class Start:
    """The counts are worked out for each run, since they may depend on its parameters and times."""

    def __init__(self, sections: Mapping[str, Any], model: Simulable, context: Context) -> None:
        self._model = model
        self._local = system_of(model).model
        with keys.inside("initial"):
            given = keys.table(sections.get("initial", {}))
            checked_values("compartment", dict.fromkeys(given, 0), self._local.compartments)
            self._counts = keys.each_of(
                given, lambda name, item: initial_count(name, item, context)
            )
        self._settling: dict[str, dict[str, Any]] = {}
        for key, function in (("equilibrium", endemic_equilibrium), ("forced_cycle", forced_cycle)):
            if key in sections:
                with keys.inside(key):
                    options = keys.arguments(function, sections[key], ("model", "initial", "time"))
                    with keys.inside("parameters"):
                        options["parameters"] = values(options.get("parameters", {}), context)
                    self._settling[key] = with_numbers(options, "period")

    def for_fit(self, changes: Mapping[str, Any], line: Timeline, searched: bool) -> dict[str, Any]:
        """Formulas are kept, since they may read unknowns. An equilibrium is found just once."""
        if not self._settling:
            return dict(self._counts)
        if searched:
            warn(
                f"the initial state from [{next(iter(self._settling))}] is that of the values "
                "under [parameters], and does not follow the unknowns; for one that does, write "
                "it as formulas under [initial]"
            )
        return self.counts(changes, line)

    def counts(self, changes: Mapping[str, Any], line: Timeline | None) -> dict[str, Any]:
        time, calendar = (line.times[0], line.calendar) if line else (0.0, None)
        parameters = values_on(calendar, {**self._local.parameters, **changes})
        if not self._settling and any(map(is_distribution, parameters.values())):
            return dict(self._counts)  # since formulas may read each replicate's draws
        with keys.inside("initial"):
            state = worked_out(system_of(self._model), self._counts, parameters, time)
        for key, options in self._settling.items():
            own = values_on(calendar, options["parameters"])
            given: dict[str, Any] = options | {"parameters": {**parameters, **own}}
            with keys.inside(key):
                if key == "equilibrium":
                    state = endemic_equilibrium(self._model, state, **given)
                else:
                    state = forced_cycle(self._model, state, time=time, **given)
        return state
