"""Random models with few states, and their master equation written out in plain Python."""

import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp

import epijump as ej

NAMES = "ABC"
TIMES = [0, 0.4, 1.5]
# Formulas that are also Python.
_RATES = ["{k}", "{k} * {x}", "{k} * {x} * {y} / 6", "{k} * 3 * {x} / (2 + {y})"]
_SEASONS = ["(1 + sin(4 * t))", "t", "(t > 0.7)"]


def random_model(seed, timed=False):
    """A model in which the total never grows, and its initial counts."""
    random = np.random.default_rng(seed)
    transitions = {}
    for index in range(5):
        inputs = [NAMES[index % 3], *random.choice(list(NAMES), random.integers(2))]
        outputs = random.choice(list(NAMES), len(inputs) - (index == 4))
        rate = random.choice(_RATES).format(
            k=round(random.uniform(0.3, 1), 2), x=inputs[0], y=random.choice(list(NAMES))
        )
        if timed and index < 3:
            rate += f" * {_SEASONS[index]}"
        guard = f"{random.choice(list(NAMES))} < 4" if index == 3 else None
        arrow = f"{' + '.join(inputs)} -> {' + '.join(outputs)}"
        transitions[f"t{index}"] = ej.Transition(arrow, rate, when=guard)
    initial = dict(zip(NAMES, random.integers(1, 4, 3).tolist(), strict=True))
    return ej.Model(list(NAMES), {}, transitions), initial


def plain_joint(model, initial, times):
    """[time, A, B, C], integrated by SciPy over every combination of counts."""
    shape = (sum(initial.values()) + 1,) * 3
    counts = np.array(list(itertools.product(*map(range, shape))))
    jumps = []
    for transition in model.transitions.values():
        taken, given = ([side.count(n) for n in NAMES] for side in transition.arrow.split("->"))
        able = (counts >= taken).all(axis=1) & (counts.sum(axis=1) < shape[0])
        targets = np.ravel_multi_index((counts[able] - taken + given).T, shape)
        code = compile(f"({transition.rate}) * ({transition.when or 1})", "rate", "eval")
        jumps.append((able, targets, code, dict(zip(NAMES, counts[able].T, strict=True))))

    def slope(t, p):
        change = np.zeros_like(p)
        for able, targets, code, values in jumps:
            flow = p[able] * eval(code, {"t": t, "sin": math.sin}, values)
            change[able] -= flow
            change[targets] += flow
        return change

    start = np.zeros(shape)
    start[tuple(initial.values())] = 1
    span = times[0], times[-1]
    solved = solve_ivp(slope, span, start.ravel(), "DOP853", times, rtol=1e-11, atol=1e-13)
    return solved.y.T.reshape(-1, *shape)
