"""The agents of a Pairing, as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

from epijump._model.pairing import Pairing
from epijump._plan.inputs import lay_out_counts
from epijump._plan.plan import Plan
from epijump._result.logs import event_table
from epijump._result.view import View
from epijump._support.checks import whole_number

if TYPE_CHECKING:
    import pandas as pd


def agent_table(view: View, replicate: int) -> pd.DataFrame:
    import pandas as pd

    plan = view.origin
    if not isinstance(plan, Plan) or not isinstance(plan.model, Pairing):
        raise ValueError("only a Pairing has agents")
    position = whole_number("replicate", replicate, 0, len(view.source.replicates) - 1)
    number = view.source.replicates[position]
    size = lay_out_counts(plan.system, plan.initial, range(number, number + 1), whole=True).sum()
    table = pd.DataFrame({"score": plan.model._draw(plan.seed, number, int(size))})
    table.index.name = "agent"
    if plan.events:
        events = event_table(view.part(position, position + 1))
        infections, recoveries = (
            events[events["transition"] == name].drop_duplicates("agent").set_index("agent")
            for name in ("infection", "recovery")
        )
        table["infected_at"] = infections["time"]
        table["infector"] = infections["infector"].reindex(table.index, fill_value=-1)
        table["recovered_at"] = recoveries["time"]
    return table
