"""The entry point to the master equation."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epijump import _core
from epijump._analysis.master.limits import spreads_too_far, state_limit, too_many_states
from epijump._analysis.master.propagation import Propagator, generator_from
from epijump._analysis.master.solution import Solution
from epijump._compile.hidden import Hidden, Stages
from epijump._compile.net import compiled_net
from epijump._compile.scope import Mode
from epijump._model.interventions import At, Intervention
from epijump._model.metapopulation import Metapopulation
from epijump._model.model import Model
from epijump._model.movements import Movements
from epijump._model.sums import counted_by_dynamics
from epijump._model.system import System, system_of
from epijump._model.values import values_on
from epijump._plan.hidden import hidden_for, with_hidden_counts
from epijump._plan.initial import checked_initial, worked_out
from epijump._plan.inputs import lay_out_counts, lay_out_parameters
from epijump._plan.methods import check_step_count
from epijump._plan.plan import check_repeats, interventions_on, listed_interventions, sweeps_in
from epijump._support.checks import (
    Floats,
    finite_number,
    positive_duration,
    unknown,
)
from epijump._support.dates import timeline
from epijump._support.warning import rewording

_METHODS = ("auto", "uniformization", "expm", "krylov", "implicit-euler")


def master_equation(
    model: Model | Metapopulation,
    initial: Mapping[str, Any],
    times: ArrayLike | Iterable[Any],
    *,
    method: str = "auto",
    parameters: Mapping[str, Any] | None = None,
    interventions: Iterable[At] = (),
    tolerance: float = 1e-9,
    dt: float | None = None,
    max_states: int | None = None,
) -> Solution:
    """Returns a Solution: the exact distribution of the counts of a Markov model at `times`.

    The counts `initial` hold at the first time.

    Args:
        method: "uniformization", "expm", "krylov" or "implicit-euler". "auto" is the first of
            these, or the second for a small stiff model.
        parameters: Values that replace the model's own.
        interventions: At objects, without `move`.
        tolerance: The error allowed in the probabilities, summed over the states. A model without
            bounds is truncated so as to lose no more than this.
        dt: The longest step of "implicit-euler", whose error is in proportion to it.
        max_states: More are refused. By default 2,000,000, or fewer for a model with many counts.

    >>> solution = ej.master_equation(ej.models.sir(), {"S": 19, "I": 1}, [0, 10, 50])
    >>> solution.mean("I").round(3)
    array([1.   , 3.388, 0.536])
    >>> solution.marginal("I")[:, 0].round(3)  # the probability that nobody is infectious
    array([0.   , 0.319, 0.699])
    """
    system = system_of(model)
    times, calendar = timeline("times", times)
    initial = checked_initial(system, initial)
    values = values_on(calendar, system.parameters | system.checked_changes(parameters))
    changes = {name: values[name] for name in system.model.parameters}
    acts = listed_interventions(interventions)
    _check_model(system, {**initial, **values}, acts)
    acts = interventions_on(calendar, acts, times[0])
    check_repeats(acts, times)
    initial = worked_out(system, initial, values, times[0])
    dt = None if dt is None else positive_duration("dt", dt)
    _check_options(method, tolerance, dt)
    if dt is not None:
        check_step_count(dt, times[0], times[-1])

    table, series, structure = lay_out_parameters(system, values, range(1))
    counts = _for_each_patch(system, lay_out_counts(system, initial, range(1), whole=True))
    with rewording('use method="exact"', "use simulate()"):
        hidden = _hidden(system, values, acts)
        counts = with_hidden_counts(system, hidden, counts[None], {})[0]
        net = compiled_net(system, Mode.MASTER, structure, tuple(enumerate(acts)), hidden=hidden)
    span = times[0], times[-1]
    chain = _core.MarkovChain(net, span, counts, _for_each_patch(system, table), series)
    chain.most_states = state_limit(chain, counts.size, max_states)
    try:
        if chain.open and spreads_too_far(system, initial, times, changes, acts, chain.most_states):
            raise too_many_states(chain, counts)
        method, generator, distributions = _solve(chain, times, method, tolerance, dt)
    except _core.TooManyStates:
        raise too_many_states(chain, counts) from None
    except _core.SimulationError as error:
        raise _core.SimulationError(str(error).replace(" in replicate 0", "")) from None
    axes = system.places.shape if system.places else ()
    states = chain.counts().reshape(-1, *axes, counts.shape[1])
    states = states[..., : len(system.model.compartments)]
    return Solution(model, times, method, states, generator, distributions, calendar)


def _hidden(system: System, values: Mapping[str, Any], acts: tuple[Intervention, ...]) -> Hidden:
    hidden = hidden_for(system, None, True, values, (), acts, acts)
    for name, each in itertools.product(Stages(system.model, hidden).chains, acts):
        if name in each.set:
            raise ValueError(
                f"{each} changes {name}, whose members are in the stages of a gamma delay, and the "
                "master equation cannot choose among them; use simulate()"
            )
    # A counter that is only shown would multiply the states for nothing.
    return hidden._replace(counters=tuple(counted_by_dynamics(system.model, acts)))


def _check_model(
    system: System, values: Mapping[str, Any], interventions: tuple[Intervention, ...]
) -> None:
    if reason := system.no_master_equation:
        raise ValueError(f"a {system.kind} has no master equation, as {reason}; use simulate()")
    if system.needs_noise:
        raise ValueError(
            f"the master equation cannot honour noise on a rate, and {system.needs_noise}; "
            'simulate it with method="binomial"'
        )
    if system.never_markov:
        raise ValueError(
            f"the master equation is for Markov models only, and {system.never_markov}; "
            "give it a rate or a gamma delay of whole shape, or use simulate()"
        )
    for name in sweeps_in(values):
        raise ValueError(
            f"{name} is PerReplicate, but the master equation has no replicates; "
            "call it once for each value"
        )
    for each in interventions:
        each._refuse_durations_for(system.model.compartments)
        if each.move or isinstance(each, Movements):
            raise ValueError(
                f"{each} draws at random those whom it moves, which the master equation does not "
                'follow; use simulate() with method="exact"'
            )
        if not isinstance(each, At):
            raise ValueError(
                f"{each} depends on the path, which the master equation does not keep; "
                "use a guard such as Transition(..., when=...), or simulate()"
            )


def _check_options(method: str, tolerance: float, dt: float | None) -> None:
    if method not in _METHODS:
        raise ValueError(unknown("method", method, _METHODS))
    if not 1e-14 <= finite_number("tolerance", tolerance) <= 0.1:
        raise ValueError(f"tolerance must be from 1e-14 to 0.1, not {tolerance}")
    if dt is not None and method != "implicit-euler":
        raise ValueError(f"dt has no effect on method={method!r}; it is for 'implicit-euler'")


def _for_each_patch(system: System, table: Floats) -> Floats:
    return np.broadcast_to(table[0], (system.patch_count, table.shape[2]))


def _solve(
    chain: _core.MarkovChain, times: Floats, method: str, tolerance: float, dt: float | None
) -> tuple[str, Any, Any]:
    """The method that was used, the generator at the first time, and the distributions."""
    dt = dt or (times[-1] - times[0]) / (1000 if chain.timed else 10_000)
    if chain.open:  # uniformization finds the states that matter as it goes
        method = "uniformization" if method == "auto" else method
        distributions = Propagator(chain, times, "uniformization", tolerance, dt).distributions()
        chain.sealed = True
        if method != "uniformization":
            distributions = Propagator(chain, times, method, tolerance, dt).distributions()
        generator = generator_from(chain, chain.begin())
    else:
        generator = generator_from(chain, chain.begin())
        if method == "auto":
            method = "expm" if _dense_is_quicker(chain, generator, times) else "uniformization"
        distributions = Propagator(chain, times, method, tolerance, dt).distributions()
    generator.resize(chain.size, chain.size)
    distributions.resize(times.size, chain.size)
    return method, generator, distributions


def _dense_is_quicker(chain: _core.MarkovChain, generator: Any, times: Floats) -> bool:
    if chain.timed or chain.next_change < times[-1] or chain.size > 3000:
        return False
    steps = -generator.diagonal().min() * (times[-1] - times[0])
    gaps = np.diff(times)
    exponentials = 1 + (~np.isclose(gaps[1:], gaps[:-1], rtol=1e-12, atol=0)).sum()
    return bool(steps * generator.nnz > 1e7 + exponentials * chain.size**3)
