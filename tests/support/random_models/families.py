"""The kinds of random model, as lists of what they may hold."""

from typing import NamedTuple

from support.random_models import actions as a
from support.random_models import axes as x
from support.random_models import features as f
from support.random_models import policies as p
from support.random_models import sums as s
from support.random_models.draft import Draft


class Family(NamedTuple):
    large: bool
    people: int  # about how many start in a patch; if large, in how many lots
    most_patches: int
    draws: list  # (least, most, features): so many of these are added, in the order of the list
    least_patches: int = 1


CLOSED = [f.progression, f.seasonal_hazard, f.timed_guard, f.uncounted_dead, f.pairs, f.saturation]
OPEN = [*CLOSED, f.imports, f.imports, f.births_and_deaths, f.moves, f.moves]
BOUNDARIES = [f.drain, f.capacity]
EPIDEMIC = [(1, 1, [f.coupling]), (1, 1, [f.infection]), (1, 1, [f.progression])]
LAYERED = [(1, 1, [x.layers, x.two_axes, x.two_axes]), *EPIDEMIC[1:], (0, 1, [x.moves_on_axes])]
LOCAL = [each for each in OPEN if each is not f.moves]
ACTIONS = [a.at] * 4 + [a.when] * 4 + [a.replacement] * 2 + [a.stop]
STOP = [a.stop, a.at, a.at, a.at]  # last, as the manual leaves open what follows a stop
LOGS = [(0, 2, [a.extinction]), (0, 1, [a.resume])]
MEASURES = [p.measure, p.measure, p.lasting_change]
POLICIES = [*MEASURES, p.triggered_measure, p.move, p.movements, p.movements]
CERTAIN = [*MEASURES, p.triggered_measure, p.certain_move, p.certain_movements]
POLICY_LOGS = [(0, 1, [a.extinction]), (0, 1, [p.measure_on_resume])]
SUMS = [s.feedback, s.capacity]
TRIGGERS = [s.trigger, s.trigger, s.reading]
SUM_LOGS = [(0, 1, [a.extinction]), (0, 1, [s.trigger_on_resume])]
STAGED = [*EPIDEMIC[:2], (1, 2, [s.stages])]
EXITS = [f.progression, f.moves, f.drain, f.seasonal_hazard, f.imports]

FAMILIES = {
    "smooth": Family(True, 20, 3, [*EPIDEMIC, (0, 3, OPEN), (0, 3, [a.at]), (0, 1, STOP)]),
    "slow": Family(
        True,
        20,
        3,
        [
            (1, 1, [f.slow_pace]),
            (1, 1, [f.coupling]),
            (1, 1, [f.infection, f.spillover]),
            (0, 1, [f.progression, f.imports, f.remainder]),
        ],
    ),
    "large": Family(
        True,
        20,
        3,
        [
            *EPIDEMIC,
            (0, 2, OPEN),
            (0, 3, BOUNDARIES),
            (0, 3, [a.at, a.when_once] * 3 + [a.when_of_time, a.replacement, a.stop]),
        ],
    ),
    "tiny": Family(
        False, 4, 2, [*EPIDEMIC, (0, 2, [*CLOSED, *BOUNDARIES, f.moves]), (0, 2, [a.at])]
    ),
    "markov": Family(False, 10, 3, [*EPIDEMIC, (0, 2, OPEN + BOUNDARIES), (0, 3, ACTIONS), *LOGS]),
    "delayed": Family(
        False,
        8,
        2,
        [
            *EPIDEMIC[:2],
            (1, 2, [f.random_delay, f.random_delay, f.fixed_delay]),
            (0, 2, [f.immediate, f.branching, f.moves, f.progression, f.imports, f.drain]),
            (0, 3, ACTIONS),
            *LOGS,
        ],
    ),
    "clockwork": Family(
        False,
        8,
        3,
        [
            (1, 3, [f.fixed_delay] * 9 + [f.closing_door]),
            (0, 2, [f.immediate]),
            (1, 5, ACTIONS),
            *LOGS,
        ],
    ),
    "smooth_layers": Family(True, 20, 6, [*LAYERED, (0, 2, LOCAL), (0, 3, [a.at, *MEASURES])], 4),
    "slow_layers": Family(True, 20, 4, [(1, 1, [f.slow_pace]), *LAYERED[:2]], 2),
    "tiny_layers": Family(False, 2, 4, [*LAYERED, (0, 2, [a.at])], 3),
    "layers": Family(False, 8, 4, [*LAYERED, (0, 1, LOCAL), (0, 4, ACTIONS + POLICIES), *LOGS], 3),
    "delayed_layers": Family(
        False, 6, 4, [*LAYERED, (1, 1, [f.random_delay]), (0, 2, ACTIONS), *LOGS], 4
    ),
    # Only interventions, so that every method must give the same numbers.
    "still": Family(False, 8, 3, [(2, 6, ACTIONS), *LOGS]),
    "still_policy": Family(False, 8, 3, [(1, 1, [p.gauge]), (2, 6, CERTAIN), *POLICY_LOGS]),
    "clockwork_policy": Family(
        False,
        8,
        3,
        [(1, 3, [f.fixed_delay]), (0, 1, [f.immediate]), (2, 5, [*CERTAIN, a.at]), *POLICY_LOGS],
    ),
    "markov_policy": Family(False, 10, 3, [*EPIDEMIC, (2, 4, POLICIES), *POLICY_LOGS]),
    "delayed_policy": Family(
        False,
        8,
        2,
        [*EPIDEMIC[:2], (1, 2, [f.random_delay, f.fixed_delay]), (2, 4, POLICIES), *POLICY_LOGS],
    ),
    "smooth_policy": Family(True, 20, 3, [*EPIDEMIC, (2, 4, [*MEASURES, p.move, p.movements])]),
    "still_sums": Family(False, 8, 3, [(2, 6, [*TRIGGERS, a.at, a.when]), *SUM_LOGS], 2),
    "sums": Family(
        False, 8, 3, [*EPIDEMIC, (0, 2, [*SUMS, f.moves]), (1, 3, TRIGGERS), *SUM_LOGS], 2
    ),
    "layered_sums": Family(False, 6, 4, [*LAYERED, (0, 2, SUMS), (1, 3, TRIGGERS), *SUM_LOGS], 4),
    "delayed_sums": Family(False, 6, 3, [*EPIDEMIC, (1, 2, [s.gate]), (0, 2, TRIGGERS)], 2),
    "smooth_sums": Family(True, 20, 6, [*LAYERED, (1, 2, [s.feedback]), (0, 2, [s.reading])], 4),
    "large_sums": Family(
        True, 20, 4, [*LAYERED, (1, 2, [s.capacity, f.drain]), (0, 2, [s.trigger_once])], 2
    ),
    "tiny_stages": Family(False, 3, 2, [*STAGED, (0, 2, [*EXITS[:4], s.capacity])]),
    "stages": Family(
        False,
        8,
        2,
        [*STAGED, (0, 2, EXITS), (0, 3, [*ACTIONS, p.move, p.movements, s.trigger]), *LOGS],
    ),
    "large_stages": Family(
        True, 20, 3, [*STAGED, (0, 2, EXITS), (0, 3, [a.at, p.move, p.movements])]
    ),
}


def generate(family, seed):
    large, people, most_patches, draws, least_patches = FAMILIES[family]
    draft = Draft(f"{family} {seed}")
    case = draft.begin(large, people, most_patches, least_patches)
    for least, most, features in draws:
        for feature in draft.choices(features, k=draft.randint(least, most)):
            feature(draft)
    return case
