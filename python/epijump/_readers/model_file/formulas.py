"""Formulas where the Python API takes numbers, since TOML has no arithmetic."""

from collections.abc import Mapping
from typing import Any

from epijump._model.expression import names_in
from epijump._model.metapopulation import Metapopulation
from epijump._model.model import Model
from epijump._model.parser import parse
from epijump._model.values import PerReplicate
from epijump._plan.plan import sweeps_in
from epijump._simulate import simulate
from epijump._support.checks import finite_array, unknown


def evaluated(
    formula: str, parameters: Mapping[str, Any] = {}, patches: Any = None, time: float = 0.0
) -> Any:
    """The core works it out, as the definition of a model in which nothing happens."""
    used = set(names_in(parse("the formula", formula)))
    known = [*parameters, "pi", "t"] if parameters else ["pi"]
    for name in sorted(used.difference(known)):
        raise ValueError(f"in the formula {formula!r}: {unknown('name', name, known)}")
    values = {name: parameters[name] for name in parameters if name in used}
    local = Model(["_nobody"], values, definitions={"_value": formula})
    count = max(map(len, sweeps_in(values).values()), default=0)
    model = local if patches is None or not values else Metapopulation(local, patches)
    run = simulate(model, {}, [time], replicates=count or 1, seed=0, threads=1, progress=False)
    result = finite_array(repr(formula), run["_value"][:, 0] if count else run["_value"][0, 0])
    return PerReplicate(result) if count else result if result.ndim else float(result)
