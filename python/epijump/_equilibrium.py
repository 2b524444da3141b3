"""Starting states from the model's own ODE."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epijump._checks import Floats, finite_number, positive_number, whole_number
from epijump._model.arrows import parse_arrow
from epijump._model.system import Simulable, system_of
from epijump._simulate import simulate

_TOLERANCE = 1e-7
_MOST_DOUBLINGS = 40
_MOST_EVENT_SCALES = 1e5  # how long to wait, in units of the fastest compartment's turnover


def _as_state(model: Simulable, counts: Floats, whole: bool) -> dict[str, Any]:
    """`counts` is [compartment] or [compartment, patch]."""
    if whole:  # rounding the running totals keeps each patch's total
        counts = np.diff(np.rint(np.cumsum(counts, axis=0)), axis=0, prepend=0).astype(np.int64)
    names = system_of(model).model.compartments
    return {
        name: each if each.ndim else each.item() for name, each in zip(names, counts, strict=True)
    }


def _ends(run: Any, names: tuple[str, ...]) -> Floats:
    """[time, compartment] or [time, compartment, patch]."""
    return np.stack([run[name][0] for name in names], axis=1)


def endemic_equilibrium(
    model: Simulable,
    initial: Mapping[str, Any],
    *,
    parameters: Mapping[str, Any] | None = None,
    whole: bool = True,
) -> dict[str, Any]:
    """The steady state that the ODE reaches from `initial`, as an initial state for `simulate`.

    Give a population with some infected. Switch off any forcing through `parameters`. With
    `whole=False` the counts are not rounded. Below the epidemic threshold the steady state is, and
    so this returns, the one without infection.
    """
    system = system_of(model)
    names = system.model.compartments
    options: dict[str, Any] = {"method": "ode", "rtol": 1e-10, "atol": 1e-200, "progress": False}
    run = simulate(model, initial, [0.0], parameters=parameters, **options)
    leaving = [parse_arrow(each.arrow)[0] for each in system.model.transitions.values()]
    span = 1.0
    for _ in range(_MOST_DOUBLINGS):
        run = run.resume(run.times[-1] + span * np.array([0, 0.382, 0.707, 1]), append=False)
        states = _ends(run, names)
        scale = np.abs(states[-1]) + 1e-6 * np.abs(states[-1]).sum(axis=0)
        turnover = max(
            (
                float(
                    np.max(
                        run.incidence(name)[0].sum(axis=0)
                        / np.maximum(scale[names.index(source)], 1e-300)
                    )
                )
                for name, sources in zip(system.model.transitions, leaving, strict=True)
                for source in sources
            ),
            default=0.0,
        )
        # Between two waves a few cases dwindle or grow unseen, so small counts must not be rising.
        rising = states[-1] > (1 + 1e3 * _TOLERANCE) * states[0] + 1e-150
        still = (np.abs(states - states[-1]) <= _TOLERANCE * scale).all() and not rising.any()
        if still and (turnover > 10 or span > 1e6):
            return _as_state(model, states[-1], whole)
        if turnover > _MOST_EVENT_SCALES:
            break
        span *= 2
    raise ValueError(
        f"the ODE has not settled by t = {run.times[-1]:g}: it cycles or grows. Switch off any "
        "forcing with parameters=, or use forced_cycle()"
    )


def forced_cycle(
    model: Simulable,
    initial: Mapping[str, Any],
    period: float,
    *,
    cycles: int = 100,
    time: float = 0.0,
    parameters: Mapping[str, Any] | None = None,
    whole: bool = True,
) -> dict[str, Any]:
    """The ODE's state at `time`, after `cycles` periods of forcing that began with `initial`.

    Start from the unforced `endemic_equilibrium`. The cycle may be longer, or chaotic.
    """
    end = finite_number("time", time)
    start = end - whole_number("cycles", cycles, 1) * positive_number("period", period)
    run = simulate(model, initial, [start, end], method="ode", parameters=parameters, atol=1e-200)
    return _as_state(model, _ends(run, system_of(model).model.compartments)[-1], whole)
