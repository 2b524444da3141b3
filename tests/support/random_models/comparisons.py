"""Comparisons of a method with a truth. Each takes a case and a method, and raises a Mismatch.

`given` is the case that the method is given, where a test wants that to differ from the truth's.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from support.random_models import limit, plain, product
from support.random_models.agreement import (
    LIMIT,
    Mismatch,
    close,
    identical,
    require,
    same_law,
    score,
)
from support.random_models.case import changes
from support.random_models.outcome import Undecided

BIAS = 0.01  # what the manual allows tau-leaping; dt is chosen to give the fixed steps no more
ODE_ERROR = 1e-5  # as a share of the size, or of a variable's peak
HUGE = 10**8  # a size at which an intervention's rounding is far below that error
READINGS = 200


def _bias(method):
    return 0 if method in product.EXACT else BIAS


def _without_resumed_instant(case, outcome):
    """The manual does not say which of the two states at a resume is the one recorded."""
    if not case.resume:
        return outcome
    time = case.resume.time
    outcome = outcome.at([row for row, each in enumerate(case.times) if each != time])
    spells = []
    for log in outcome.spells:
        # Two changes of one patch at that time undo each other.
        keys = [spell[:2] for spell in log]
        spells.append([s for s in log if s[0] != time or keys.count(s[:2]) == 1])
    return replace(outcome, spells=spells)


def plain_exactly(case, method, given=None):
    """For a model without chance: the rows, the stop and both logs."""

    def truth(number):
        return _without_resumed_instant(
            case, plain.simulate(case, 1, number, plain.Reading(number))
        )

    first = truth(0)
    try:
        found = _without_resumed_instant(case, product.simulate(given or case, method))
        identical(found, first, 1e-9, 1e-9)
    except ValueError:
        for number in range(1, READINGS):
            truth(number)  # under some reading the model may truly loop
        raise
    except Mismatch:
        chanced = first.chanced
        for other in map(truth, range(1, READINGS)):
            if _matches(found, other):
                return
            chanced |= other.chanced
        if chanced:
            raise Undecided("the model has chance in it after all") from None
        raise


def _matches(found, expected):
    try:
        identical(found, expected, 1e-9, 1e-9)
    except Mismatch:
        return False
    return True


def plain_in_law(case, method, given=None, replicates=150):
    def measures(outcome):
        return _without_resumed_instant(case, outcome).measures(case)

    found, failures = None, []
    for number in range(12):
        reading = plain.Reading(number)
        expected = measures(plain.simulate(case, replicates, 1, reading))
        try:
            found = found or measures(product.simulate(given or case, method, 10 * replicates))
        except ValueError:
            plain.simulate(case, 10 * replicates, 2, reading)  # it may truly loop, but rarely
            raise
        try:
            return same_law(found, expected, _bias(method))
        except Mismatch as failure:
            failures.append(failure)
        if not reading.answers:
            break
    raise failures[0]


def plain_in_law_closely(case, method, given=None):
    plain_in_law(case, method, given, replicates=3000)


def scipy_limit(case, method, given=None):
    """At a size where noise is nothing, and where no method could visit each event."""
    size = 10**10
    given = (given or case).sized(size)
    found = rough = product.simulate(given, method).rows
    if "dt" in product.OPTIONS[method]:
        # A first-order error falls to a quarter, so a third of the change is left. All is allowed.
        found = product.simulate(given, method, dt=product.OPTIONS[method]["dt"] / 4).rows
    for name, values in limit.solve(case.sized(size)).items():
        peak = np.abs(values).max(axis=1, keepdims=True)
        error = ODE_ERROR * peak if method == "ode" else BIAS * peak + 2 * LIMIT * np.sqrt(peak)
        close(found, {name: values}, error + np.abs(found[name] - rough[name]) + 1e-8 * size)


def exact_limit(case, method, given=None):
    """The ODE against the mean of exact runs, which has a bias of its own at any finite size.

    That bias, as a share of the size, falls at least as 1 / sqrt(size). So at 16 times the size it
    is at most a third of the change between the two sizes, and the whole change is allowed. In case
    biases of two orders cancel in that change, so is the deviation of a single run.
    """
    earlier = None
    for size, replicates in ((20_000, 32), (320_000, 16)):
        found = product.simulate((given or case).sized(size), method).rows
        exact = product.simulate(case.sized(size), "direct", replicates).rows
        means = {name: values.mean(axis=0) for name, values in exact.items()}
        try:
            for name, mean in means.items():
                deviation = exact[name].std(axis=0, ddof=1)
                allowed = LIMIT * deviation / np.sqrt(replicates) + 3
                if earlier:
                    allowed += np.abs(mean - 16 * earlier[name]) + deviation
                close(found, {name: mean}, allowed)
        except Mismatch:
            if earlier:
                raise
            earlier = means
        else:
            return


def exact_at_large_counts(case, method, given=None):
    size, replicates = 100_000, 24
    case, given = case.sized(size), (given or case).sized(size)
    found = product.simulate(given, method, replicates).rows
    same_law(found, product.simulate(case, "direct", replicates, seed=2).rows, _bias(method))
    if method == "tau":
        # Exact steps do not depend on epsilon.
        other = product.simulate(given, method, epsilon=0.04).rows
        if all(np.array_equal(other[name][0], found[name][0]) for name in found):
            raise Undecided("it took no leap")


def exact_at_small_counts(case, method, given=None):
    _skip_loops(case)
    found = product.simulate(given or case, method, 400).measures(case)
    same_law(found, product.simulate(case, "direct", 2000, seed=2).measures(case), BIAS)


def _skip_loops(case):
    """Random Whens can set each other off for ever, which the product rightly refuses."""
    plain.simulate(case, 3, 1, plain.Reading(0))


def master_equation(case, method, given=None):
    """The method's means against the master equation, which is told where the pulses are."""
    inner = [t for t in case.breaks if case.times[0] < t < case.times[-1]]
    times, replicates = sorted({*case.times, *inner}), 40_000
    solved = product.master_equation(replace(case, times=times))
    found = product.simulate(replace(given or case, times=times), method, replicates).rows
    for name in case.compartments:
        for patch in range(case.patches):
            place = {"patch": case.label(patch)} if case.patches > 1 else {}
            mean, expected = found[name][..., patch].mean(axis=0), solved.mean(name, **place)
            error = np.maximum(solved.variance(name, **place), 0) / replicates
            scores = score(np.abs(mean - expected) - 1e-4, error, solved.states.max(), replicates)
            require(f"{name} in patch {patch}", scores - LIMIT, mean, expected)


def conservation(case, method):
    """Nothing is negative, and between interventions the counts change only along the arrows."""
    case = replace(case, times=case.ticks)
    outcome = product.simulate(case, method)
    rows, tolerance = outcome.rows, 1e-9 * case.size
    for name in case.compartments:
        require(name, -rows[name], rows[name], 0)
    for name in case.flows if method != "sde" else ():
        fired = np.diff(rows[name], axis=1)
        require(f"the incidence of {name}", -fired - tolerance, fired, 0)

    def steps(names):  # [name, interval]; the sum over patches hides the moves
        totals = [rows[name][0].sum(axis=1) for name in names]
        return np.diff(np.reshape(totals, (len(names), len(case.times))))

    quiet = np.ones(len(case.times), dtype=bool)
    for time, position, _ in outcome.firings[0]:
        if set(case.all_interventions[position].set) & set(case.compartments):
            quiet[np.searchsorted(case.times, time)] = False
    arrows = [changes(step.arrow) for step in case.transitions.values()]
    arrows = np.array([[arrow.get(name, 0) for arrow in arrows] for name in case.compartments])
    changed, fired = (steps(names)[:, quiet[1:]] for names in (case.compartments, case.transitions))
    kept = null_space(arrows.T).T @ changed
    require("the change of a conserved total", np.abs(kept) - tolerance, kept, 0)
    close({"the change of counts": changed}, {"the change of counts": arrows @ fired}, tolerance)


def output_times(case, method):
    """As few rows as can be, against one every eighth of a unit."""
    start, end = case.times[0], case.times[-1]
    coarse = sorted({start, end, case.resume.time if case.resume else end})
    fine = np.arange(start, end + 0.1, 0.125).tolist()
    if case.size < 1000:
        _skip_loops(case)
    elif method == "ode":
        case = case.sized(HUGE)
    elif method == "batch-leap":
        case = case.sized(200_000)
    elif method == "tau":
        case = case.sized(10**7 if case.smooth else 20_000)
    replicates = {"ode": 1, "dtmc": 100}.get(method, 16)
    found = product.simulate(replace(case, times=coarse), method, replicates)
    expected = product.simulate(replace(case, times=fine), method, replicates)
    expected = expected.at([fine.index(time) for time in coarse])
    if method in (*product.EXACT, "clock-leap"):
        identical(found, expected)
    elif method == "ode":
        close(found.rows, expected.rows, ODE_ERROR * case.size)
    else:
        same_law(found.rows, expected.rows, BIAS)


def resuming(case, method):
    """The unbroken run against one resumed at a row, and against one branched there."""
    case = replace(case, times=case.ticks, resume=None)
    if case.size < 1000:
        _skip_loops(case)
    elif method == "batch-leap":
        case = case.sized(200_000)
    elif method != "sde":
        case = case.sized(HUGE if method == "ode" else 20_000)
    unbroken = product.simulate(case, method, 2)
    busy = [time for time, *_ in unbroken.firings[0] if time in case.times[:-1]]
    cut = case.times.index(busy[-1]) if busy else len(case.times) // 2
    rest = case.times[cut:]
    for first, then in (
        (replace(case, times=case.times[: cut + 1]), f"run = run.resume({rest})"),
        (case, f"run = run.resume({rest}, at={rest[0]})"),
    ):
        found = product.simulate(first, method, 2, then=then)
        try:
            if method == "ode":
                identical(found, unbroken, ODE_ERROR * case.size, time_tolerance=1e-4)
            else:
                identical(found, unbroken)
        except Mismatch as failure:
            failure.add_note(then)
            raise
