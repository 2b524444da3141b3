"""Runs a case in epijump, by executing the very code that a failure prints."""

import re
import signal
from contextlib import contextmanager, nullcontext

import numpy as np
import pandas as pd

import epijump as ej
from support import tables
from support.exact_leaps import forced
from support.random_models.case import When
from support.random_models.outcome import Outcome, Undecided

OPTIONS = {
    "direct": {},
    "next-reaction": {},
    "batch-leap": {},
    "clock-leap": {},
    "flat-direct": {},
    "table-direct": {},
    "tau": {},
    "ode": {},
    "sde": {"dt": 2**-10},
    "dtmc": {"dt": 2**-10},
    "binomial": {"dt": 2**-10},
}
EXACT = ("direct", "next-reaction", "batch-leap", "flat-direct", "table-direct")
# Of processor time. Most calls take a second or two, but 40,000 replicates of forced leaps, among
# a few people whose contacts vary, take 35.
STALL_SECONDS = 100


@contextmanager
def _watched(code):
    """Ends a stall, and adds the code to any error."""

    def stalled(*_):
        raise TimeoutError("the run has stalled")

    before = signal.signal(signal.SIGPROF, stalled)
    signal.setitimer(signal.ITIMER_PROF, STALL_SECONDS)
    try:
        yield
    except (ValueError, TimeoutError) as error:
        error.add_note(code.splitlines()[-1])
        raise
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def _execute(code):
    names = {}
    with _watched(code):
        exec(code, names)
    return names["run"]


def _has_equality_of_counts(case):
    conditions = [each.condition for each in case.all_interventions if isinstance(each, When)]
    return any(re.search(r"[A-Z)] ==", condition) for condition in conditions)


def _result(case, method, replicates, seed, then, **options):
    options = {"method": method, "replicates": replicates, **OPTIONS[method], **options}
    try:
        # Small models would never leap.
        leaps = forced() if method.endswith("-leap") and case.size < 1000 else nullcontext()
        with leaps, tables.counted(forced=case.size < 1000):
            return _execute(f"{case.code(**options, seed=seed, threads=1)}\n{then}")
    except ValueError as error:
        if "'flat-direct' cannot run" in str(error):
            raise Undecided("the model cannot be flattened") from error
        # A method that cannot land on an equality may refuse it before it starts.
        refused = not isinstance(error, ej.SimulationError) and "==" in str(error)
        if refused and method not in (*EXACT, "clock-leap") and _has_equality_of_counts(case):
            raise Undecided("the method refuses an equality") from error
        raise


def _position(case, row):
    return row.patch * case.inner + row.age if case.inner else row.patch


def simulate(case, method, replicates=1, seed=1, then="", **options):
    """`then` is a further line of code, which may replace `run`."""
    run = _result(case, method, replicates, seed, then, **options)
    shape = (replicates, len(run.times), case.patches)
    rows = {name: run[name].reshape(shape) for name in case.compartments}
    rows |= {name: run.incidence(name).reshape(shape).cumsum(axis=1) for name in case.flows}
    firings, spells = ([[] for _ in range(replicates)] for _ in range(2))
    if case.all_interventions:
        for row in run.intervention_times.itertuples():
            action, patches = case.all_interventions[row.intervention], [0]
            if case.patches > 1 and isinstance(action, When):
                national = pd.isna(row.patch)
                everywhere = action.patches or range(case.patches)
                patches = everywhere if national else [_position(case, row)]
            firings[row.replicate] += [(row.time, row.intervention, each) for each in patches]
    if case.extinction:
        for row in run.extinction.spells.itertuples():
            spells[row.replicate].append((row.start, _position(case, row), row.infected))
    spells = [sorted(each, key=lambda spell: spell[:2]) for each in spells]
    return Outcome(rows, np.array(run.stop_times), [sorted(each) for each in firings], spells)


def master_equation(case):
    head = case.code().rpartition("\n")[0]
    call = "ej.master_equation(model, initial, times, interventions=interventions, tolerance=1e-6)"
    try:
        return _execute(f"{head}\nrun = {call}")
    except ValueError as error:
        if "max_states" in str(error):
            raise Undecided("too many states") from error
        raise
