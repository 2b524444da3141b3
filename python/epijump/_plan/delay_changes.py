"""Warns where the delay of a report changes while firings are still in its pipeline."""

from epijump._model.expression import names_in
from epijump._model.model import written_out
from epijump._model.observations import delay_formulas
from epijump._model.values import series_in
from epijump._plan.plan import Plan
from epijump._support.warning import warn


def warn_of_changing_delays(plan: Plan) -> None:
    model, leg = plan.system.model, plan.legs[-1]
    for name in model.observations:
        formulas = delay_formulas(model.observations, [name])
        for read in {used for one in formulas for used in names_in(written_out(model, one))}:
            resumed = len(plan.legs) > 1 and read in leg.changes
            assigned = any(read in action.set for _, action in plan.live())
            follows_series = any(True for _ in series_in(leg.parameters.get(read)))
            if resumed or assigned or follows_series or read in plan.walks:
                warn(
                    f"the delay of observation {name!r} reads {read}, which changes during the "
                    "run. Each report takes the delay that holds at its own time for all earlier "
                    "firings, so around a change some count twice or never. To avoid that, give "
                    "the model a transition with this delay, and report its firings"
                )
