"""Tables of single firings: of transitions, of interventions, and of agents."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from epijump._plan.inputs import lay_out_counts
from epijump._run.block import Ragged
from epijump._run.resume import Run
from epijump._support.checks import whole_number

if TYPE_CHECKING:
    import pandas as pd


def patch_column(run: Run, positions: Any) -> Any:
    """Labels for patch positions, of which -1 means none in particular."""
    import pandas as pd

    places = run.plan.system.places
    return pd.Categorical.from_codes(
        positions.astype(np.int64), list(places.labels if places else [0])
    )


def _frame(run: Run, log: Ragged, **columns: Any) -> pd.DataFrame:
    import pandas as pd

    replicates = log.owners() + run.source.replicates.start
    return pd.DataFrame({"replicate": replicates, "time": log.items["time"], **columns})


def event_table(run: Run) -> pd.DataFrame:
    import pandas as pd

    if not run.plan.events:
        raise ValueError("this run kept no event log; simulate it with events=True")
    system, log = run.plan.system, run.source.log("events")
    codes = log.items["transition"].astype(np.int64)
    columns = {"transition": pd.Categorical.from_codes(codes, system.transition_names)}
    if system.pairing:
        columns["agent"] = log.items["patch"].astype(np.int64)
        columns["infector"] = np.where(codes == 0, log.items["destination"].astype(np.int64), -1)
    if system.spatial:
        columns["patch"] = patch_column(run, log.items["patch"])
        if system.spatial.moves:
            columns["destination"] = patch_column(run, log.items["destination"])
    return _frame(run, log, **columns)


def intervention_table(run: Run) -> pd.DataFrame:
    watches = int(bool(run.plan.infected))  # the extinction watch comes before the user's own
    log = run.source.log("marks")
    log = log.where(log.items["intervention"] >= watches)
    columns = {"intervention": log.items["intervention"].astype(np.int64) - watches}
    if run.plan.system.spatial:
        columns["patch"] = patch_column(run, log.items["patch"])
    return _frame(run, log, **columns)


def agent_table(run: Run, replicate: int) -> pd.DataFrame:
    import pandas as pd

    plan, pairing = run.plan, run.plan.system.pairing
    if pairing is None:
        raise ValueError("only a Pairing has agents")
    position = whole_number("replicate", replicate, 0, len(run.source.replicates) - 1)
    number = run.source.replicates[position]
    size = lay_out_counts(plan.system, plan.initial, range(number, number + 1), whole=True).sum()
    table = pd.DataFrame({"score": pairing._draw(plan.seed, number, int(size))})
    table.index.name = "agent"
    if plan.events:
        events = event_table(run._replace(source=run.source.part(position, position + 1)))
        infections, recoveries = (
            events[events["transition"] == name].drop_duplicates("agent").set_index("agent")
            for name in ("infection", "recovery")
        )
        table["infected_at"] = infections["time"]
        table["infector"] = infections["infector"].reindex(table.index, fill_value=-1)
        table["recovered_at"] = recoveries["time"]
    return table
