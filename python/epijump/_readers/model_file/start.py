"""The initial state: counts, formulas of parameters, and starts from the model's ODE."""

from collections.abc import Mapping
from typing import Any

from epijump._analysis.equilibrium import endemic_equilibrium, forced_cycle
from epijump._model.system import Simulable, system_of
from epijump._model.values import checked_values
from epijump._readers.model_file import keys
from epijump._readers.model_file.formulas import evaluated
from epijump._readers.model_file.values import Context, any_value, number, values


class Start:
    """Kept as a recipe, so that a run with other parameters or times starts from their state."""

    def __init__(self, sections: Mapping[str, Any], model: Simulable, context: Context) -> None:
        self._model, self._patches = model, context.patches
        self._local = system_of(model).model
        with keys.inside("initial"):
            given = keys.table(sections.get("initial", {}))
            checked_values("compartment", dict.fromkeys(given, 0), self._local.compartments)
            self._counts = keys.each_of(
                given,
                lambda name, item: (
                    item if isinstance(item, str) else any_value(name, item, context)
                ),
            )
        self._settling: dict[str, dict[str, Any]] = {}
        for key, function in (("equilibrium", endemic_equilibrium), ("forced_cycle", forced_cycle)):
            if key in sections:
                with keys.inside(key):
                    options = keys.arguments(function, sections[key], ("model", "initial", "time"))
                    with keys.inside("parameters"):
                        options["parameters"] = values(options.get("parameters", {}), context)
                    if "period" in options:
                        options["period"] = number("period", options["period"])
                self._settling[key] = options

    def counts(self, changes: Mapping[str, Any], time: float) -> dict[str, Any]:
        parameters = {**self._local.parameters, **changes}

        def worked_out(name: str, value: Any) -> Any:
            if not isinstance(value, str):
                return value
            return evaluated(value, parameters, self._patches, time)

        with keys.inside("initial"):
            state = keys.each_of(self._counts, worked_out)
        for key, options in self._settling.items():
            given = dict(options)
            given["parameters"] = {**changes, **options["parameters"]}
            with keys.inside(key):
                if key == "equilibrium":
                    state = endemic_equilibrium(self._model, state, **given)
                else:
                    state = forced_cycle(self._model, state, time=time, **given)
        return state
