"""The limit of a smooth model in a large population, by SciPy."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from support.random_models.case import Movements, changes
from support.random_models.formulas import Place, Scope, assigned, begun, patch_parameters, under
from support.random_models.rates import move_rates, rate

INSIDE = 1e-11  # keeps t off the ends of a stretch, where a rate may jump


def solve(case):
    """Rows as in an Outcome, of one replicate."""
    names, patches = [*case.compartments, *case.flows], range(case.patches)
    row_of = {name: row for row, name in enumerate(names)}
    parameters = [patch_parameters(case.parameters, patch) for patch in patches]
    measures = [[] for _ in patches]

    def scopes(state, t):
        effective = list(map(under, measures, parameters))
        made = []
        for p, column in enumerate(state.T.tolist()):
            values = dict(zip(names, column, strict=True))
            counts = {name: values[name] for name in case.compartments}
            made.append(Scope(case, counts, effective[p], t, t, Place(p, values, made.__getitem__)))
        return made

    def slope(t, flat, start, end):
        now = scopes(flat.reshape(len(names), -1), min(max(t, start + INSIDE), end - INSIDE))
        slopes = np.zeros((len(names), case.patches))
        for name, step in case.transitions.items():
            for patch in patches:
                if not step.when or now[patch](step.when):
                    flow = slopes[row_of[name], patch] = rate(case, step, now, patch)
                    for compartment, by in changes(step.arrow).items():
                        slopes[row_of[compartment], patch] += by * flow
        for name, origin, destination, flow in move_rates(case, now):
            slopes[row_of[name], origin] -= flow
            slopes[row_of[name], destination] += flow
            slopes[row_of[f"move {name}"], origin] += flow
        slopes[np.abs(slopes) < 1e-100] = 0  # SciPy's estimate of the error would underflow
        return slopes.ravel()

    def act(position, action, state, t):
        before = scopes(state, t)
        for patch in action.patches or patches:
            shares = {arrow: before[patch](share) for arrow, share in (action.move or {}).items()}
            if action.duration:
                measures[patch].append(begun(position, action, before[patch]))
            for name, value in assigned(action, before[patch], parameters[patch]).items():
                if name in case.compartments:
                    state[row_of[name], patch] = value
                else:
                    parameters[patch] = {**parameters[patch], name: value}
            counts = state[:, patch].copy()
            for arrow, share in shares.items():
                for name, by in changes(arrow).items():
                    state[row_of[name], patch] += by * share * counts[row_of[arrow.split()[0]]]

    def carry(state, origin, destination, count, share, compartment):
        moved = [row_of[name] for name in ([compartment] if compartment else case.compartments)]
        leaving = state[moved, origin] * (share or count / state[moved, origin].sum())
        state[moved, origin] -= leaving
        state[moved, destination] += leaving

    state = np.array([case.initial.get(name, [0] * case.patches) for name in names], dtype=float)
    inner = [t for t in case.breaks if case.times[0] < t < case.times[-1]]
    stops = sorted({*case.ticks, *inner})
    rows, stopped = [], False
    for start, end in pairwise([stops[0], *stops]):
        if start < end and not stopped:
            tolerances = {"rtol": 1e-9, "atol": 1e-11 * case.size}
            solved = solve_ivp(
                slope, (start, end), state.ravel(), "DOP853", args=(start, end), **tolerances
            )
            assert solved.success, solved.message
            state = solved.y[:, -1].reshape(state.shape)
        for in_force in measures:
            in_force[:] = [each for each in in_force if each.end > end]
        for position, action in enumerate(case.interventions):
            if isinstance(action, Movements):
                for row in () if stopped else action.rows_at(end):
                    carry(state, *row)
            elif action.due(end) and not stopped:
                act(position, action, state, end)
                stopped = action.stop
        if end in case.times:
            rows.append(state.copy())
    return dict(zip(names, np.stack(rows, axis=1)[:, None], strict=True))
