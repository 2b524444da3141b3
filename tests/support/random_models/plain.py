"""A slow simulator that follows each person, written from the manual.

Where the manual leaves an order open, a `Reading` picks one. The product may follow any.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby
from random import Random

import numpy as np

from support.random_models.case import At, Movements, SeasonalHazard, When, changes, sides
from support.random_models.durations import STAYS, seasonal_due
from support.random_models.formulas import (
    Place,
    Scope,
    assigned,
    begun,
    patch_parameters,
    reads,
    under,
)
from support.random_models.outcome import Outcome, Undecided
from support.random_models.rates import move_rates, rate

MOST_STEPS = 20_000
JUST_AFTER = 1e-9


class Reading:
    """One answer to each question that the manual leaves open. Number 0 takes the first answers."""

    def __init__(self, number):
        self.number, self.answers = number, {}

    def __call__(self, question, *answers):
        if question not in self.answers:
            pick = Random(f"{self.number} {question}").choice(answers)
            self.answers[question] = pick if self.number else answers[0]
        return self.answers[question]


@dataclass(eq=False)
class Person:
    entered: float
    clocks: dict = field(default_factory=dict)  # by transition: (due, the arguments it rests on)


class Stopped(Exception):
    pass


class Replicate:
    def __init__(self, case, random, reading):
        self.case, self.random, self.reading = case, random, reading
        self.patches = range(case.patches)
        self.t = self.series_time = self.guard_time = case.times[0]
        self.parameters = [patch_parameters(case.parameters, patch) for patch in self.patches]
        self.measures = [[] for _ in self.patches]
        self.people = [
            {
                name: [Person(self.t - case.ages.get(name, 0)) for _ in range(counts[patch])]
                for name, counts in case.initial.items()
            }
            for patch in self.patches
        ]
        steps = case.transitions.items()
        self.delays = {name: step for name, step in steps if step.delay}
        self.immediates = {name: step for name, step in steps if step.weight}
        self.rated = {name: step for name, step in steps if not (step.delay or step.weight)}
        self.fired = {name: [0] * case.patches for name in case.flows}
        self.counted = [Counter() for _ in self.patches]
        self.interventions, self.held, self.infected = [], {}, {}
        self.rows, self.firings, self.spells = [], [], []
        self.stop, self.steps, self.chanced = math.nan, 0, False

    def counts(self, patch):
        return {name: len(people) for name, people in self.people[patch].items()}

    def scope(self, patch, t=None, others=None):
        t = self.t if t is None else t
        parameters = under(self.measures[patch], self.parameters[patch])
        place = Place(patch, self.counted[patch].copy(), others or self.scope)
        return Scope(self.case, self.counts(patch), parameters, t, self.series_time, place)

    def snapshot(self):
        """Every patch as it is now, for the totals that an intervention sees."""
        scopes = []
        for patch in self.patches:
            scopes.append(self.scope(patch, others=scopes.__getitem__))
            scopes[-1].parameters = dict(scopes[-1].parameters)
        return scopes.__getitem__

    def has_inputs(self, step, patch):
        return all(len(self.people[patch][n]) >= k for n, k in sides(step.arrow)[0].items())

    def allowed(self, step, patch, t=None):
        return self.has_inputs(step, patch) and (not step.when or self.scope(patch, t)(step.when))

    def count_step(self):
        self.steps += 1
        if self.steps > MOST_STEPS:
            raise Undecided("the model loops or explodes")

    # People and their clocks

    def take(self, patch, name):
        people = self.people[patch][name]
        return people.pop(self.random.randrange(len(people)))

    def change(self, patch, name, by):
        people = self.people[patch][name]
        if self.delays and 0 < -by < len(people):
            self.chanced |= len({p.entered for p in people}) > 1 and any(p.clocks for p in people)
        for _ in range(abs(by)):
            self.count_step()
            if by < 0:
                self.take(patch, name)
            else:
                people.append(Person(self.t))

    def fire(self, name, patch, owner=None):
        arrow = self.case.transitions[name].arrow
        if owner:
            self.people[patch][arrow.split()[0]].remove(owner)
        for compartment, by in (sides(arrow)[1] if owner else changes(arrow)).items():
            self.change(patch, compartment, by)
        self.fired[name][patch] += 1
        self.counted[patch][name] += 1
        self.count_step()

    def clocks(self):
        """(due, transition, patch, owner) of the first clock of each delay that may fire.

        Clocks that are missing, or whose arguments have changed, are drawn first.
        """
        first = []
        for patch in self.patches if self.delays else ():
            scope = self.scope(patch)
            for name, step in self.delays.items():
                people = self.people[patch][step.arrow.split()[0]]
                arguments = [scope(each) for each in getattr(step.delay, "arguments", ())]
                for person in people:
                    if name not in person.clocks or person.clocks[name][1] != arguments:
                        person.clocks[name] = self.due(step.delay, arguments, person), arguments
                if people and self.allowed(step, patch, self.guard_time):
                    owner = min(people, key=lambda person, name=name: person.clocks[name][0])
                    first.append((owner.clocks[name][0], name, patch, owner))
        return first

    def due(self, delay, arguments, person):
        if isinstance(delay, SeasonalHazard):
            return seasonal_due(delay, self.t, self.random)
        stay = STAYS[delay.law](1 - self.random.random(), self.t - person.entered, *arguments)
        return max(person.entered + stay, self.t)

    def fire_a_clock(self):
        ready = [clock for clock in self.clocks() if clock[0] <= self.t]
        if len(ready) > 1:
            by_due = self.reading("is the longest overdue first across delays?", True, False)
            ready.sort(key=lambda c: (c[0] * by_due, self.reading(f"rank of {c[1]}", *range(9))))
        if ready:
            self.fire(*ready[0][1:])
        return bool(ready)

    def fire_an_immediate(self):
        enabled = {
            (name, patch): self.scope(patch)(step.weight)
            for name, step in self.immediates.items()
            for patch in self.patches
            if self.allowed(step, patch)
        }
        if not any(enabled.values()):
            return False
        places = [patch for (_, patch), weight in enabled.items() if weight]
        self.chanced |= len(set(places)) < len(places)
        self.fire(*self.random.choices(list(enabled), list(enabled.values()))[0])
        return True

    # One instant

    def settle(self):
        """Immediate transitions, and the clocks that have been released within the instant."""
        order = [self.fire_a_clock, self.fire_an_immediate]
        if self.delays and self.immediates:
            order = order[:: self.reading("do released clocks precede immediates?", 1, -1)]
        while any(fire() for fire in order):
            pass

    def move(self, patch, shares):
        arrivals = []
        for source, people in self.people[patch].items():
            ways = {a: share for a, share in shares.items() if source in sides(a)[0]}
            self.chanced |= bool(people) and any(0 < share < 1 for share in ways.values())
            for person in list(people) if ways else ():
                staying = max(1 - sum(ways.values()), 0)
                if arrow := self.random.choices([None, *ways], [staying, *ways.values()])[0]:
                    people.remove(person)
                    arrivals += sides(arrow)[1]
        for name in arrivals:
            self.change(patch, name, 1)

    def carry(self, origin, destination, count, share, compartment):
        names = [compartment] if compartment else self.case.compartments
        there = [(name, person) for name in names for person in self.people[origin][name]]
        if count is None:
            chosen = [each for each in there if self.random.random() < share]
        else:
            chosen = self.random.sample(there, count)
        self.chanced |= share != 1
        for name, person in chosen:
            self.people[origin][name].remove(person)
            self.people[destination][name].append(person)

    def end_measures(self):
        for patch, measures in enumerate(self.measures):
            for measure in [each for each in measures if each.end <= self.t]:
                measures.remove(measure)
                if (measure.position, patch) in self.held:
                    self.held[measure.position, patch] = False

    def act(self, position, patches, logged_patch, before):
        action = self.interventions[position]
        for patch in patches:
            scope = self.scope(patch, others=before)
            shares = {arrow: scope(share) for arrow, share in (action.move or {}).items()}
            if action.duration:
                self.measures[patch].append(begun(position, action, scope))
            for name, value in assigned(action, scope, self.parameters[patch]).items():
                if name in self.case.compartments:
                    self.change(patch, name, round(value) - scope[name])
                else:
                    self.parameters[patch][name] = value
            self.move(patch, shares)
        self.firings.append((self.t, position, logged_patch))
        self.count_step()
        if action.stop:
            self.stop = self.t
        self.leave_if_stopped("action")

    def leave_if_stopped(self, after):
        if self.stop == self.t and after == self.reading(
            "what does a stop let finish?", "action", "stage", "instant"
        ):
            raise Stopped

    def conditions(self, t=None):
        return {
            (position, patch): bool(self.scope(patch, t)(action.condition))
            for position, action in enumerate(self.interventions)
            if isinstance(action, When)
            for patch in action.patches or self.patches
        }

    def fire_whens(self):
        now = self.conditions()
        turned = [
            key
            for key, holds in now.items()
            if holds
            and not self.held.get(key, not self.interventions[key[0]].at_start)
            and all(each.position != key[0] for each in self.measures[key[1]])
        ]
        self.held = now
        if len(turned) > 1 and self.reading("do Whens go patch by patch?", False, True):
            turned.sort(key=lambda key: key[1])
        for position, group in groupby(turned, lambda key: key[0]):
            before = self.snapshot()
            for _, patch in group:
                self.act(position, [patch], patch, before)
        self.leave_if_stopped("stage")
        return bool(turned)

    def add(self, interventions):
        self.interventions += interventions
        for key, holds in self.conditions().items():
            waits = key not in self.held and not self.interventions[key[0]].at_start
            if waits and self.reading("is at_start=False read before the instant?", False, True):
                self.held[key] = holds

    def instant(self, first_at=0):
        guards_of_t = any(step.when and reads(step.when, "t") for step in self.delays.values())
        if guards_of_t and self.reading("does a guard of t turn before the clocks?", False, True):
            self.guard_time = self.t
        try:
            while self.fire_a_clock():
                pass
            self.series_time = self.guard_time = self.t
            self.end_measures()
            for position, action in enumerate(self.interventions[first_at:], first_at):
                if isinstance(action, At) and action.due(self.t):
                    self.act(position, action.patches or self.patches, 0, self.snapshot())
                for row in action.rows_at(self.t) if isinstance(action, Movements) else ():
                    self.carry(*row)
            self.leave_if_stopped("stage")
            self.settle()
            while self.fire_whens():
                self.settle()
        except Stopped:
            pass
        for patch in self.patches if self.case.extinction else ():
            infected = any(self.people[patch][name] for name in self.case.extinction)
            if infected != self.infected.get(patch):
                self.infected[patch] = infected
                self.spells.append((self.t, patch, infected))

    # Between instants

    def candidates(self):
        """Transitions and moves, each with a bound on its rate until something changes."""
        scopes = [self.scope(patch) for patch in self.patches]
        for scope in scopes:
            scope.update(self.case.ceilings)
        bounds = {
            (name, patch, None): rate(self.case, step, scopes, patch, at_peak=True)
            for name, step in self.rated.items()
            for patch in self.patches
            if self.has_inputs(step, patch)
        }
        return bounds | {move[:3]: move[3] for move in move_rates(self.case, scopes)}

    def happen_before(self, end):
        """Goes to the next event by thinning and fires it, or goes to `end`."""
        bounds = self.candidates()
        keys, weights = list(bounds), list(bounds.values())
        while any(weights):
            self.t += self.random.expovariate(sum(weights))
            if self.t >= end:
                break
            name, patch, destination = key = self.random.choices(keys, weights)[0]
            if destination is not None:
                self.people[destination][name].append(self.take(patch, name))
                self.fired[f"move {name}"][patch] += 1
                return
            if self.allowed(self.rated[name], patch):
                true = rate(self.case, self.rated[name], [*map(self.scope, self.patches)], patch)
                assert 0 <= true <= bounds[key] * (1 + 1e-9), "a ceiling of the case is wrong"
                if self.random.random() * bounds[key] < true:
                    self.fire(name, patch)
                    return
        self.t = end

    def advance(self, tick):
        # An equality in t that held at the last tick has ended, and may turn true again.
        later = self.conditions(self.t + JUST_AFTER)
        self.held = {key: holds and later[key] for key, holds in self.held.items()}
        while self.t < tick and math.isnan(self.stop):
            ends = [each.end for measures in self.measures for each in measures]
            self.happen_before(min([tick, *ends, *(clock[0] for clock in self.clocks())]))
            self.instant()

    def record(self):
        row = {name: [len(each[name]) for each in self.people] for name in self.case.compartments}
        self.rows.append(row | {name: list(fired) for name, fired in self.fired.items()})

    def run(self):
        case = self.case
        self.add(case.interventions)
        self.instant()
        self.fired = {name: [0] * case.patches for name in case.flows}
        for tick in case.ticks:
            if tick > self.t:
                self.advance(tick)
            if tick in case.times:
                self.record()
            if case.resume and case.resume.time == tick and math.isnan(self.stop):
                self.resume(case.resume)
        return self

    def resume(self, leg):
        for parameters in self.parameters:
            parameters.update(leg.parameters)
        earlier = len(self.interventions)
        self.add(leg.interventions)
        self.instant(first_at=earlier)


def simulate(case, replicates, seed, reading):
    random = Random(seed)
    runs = [Replicate(case, random, reading).run() for _ in range(replicates)]
    return Outcome(
        {n: np.array([[row[n] for row in run.rows] for run in runs]) for n in runs[0].rows[0]},
        np.array([run.stop for run in runs]),
        [sorted(run.firings) for run in runs],
        [sorted(run.spells, key=lambda spell: spell[:2]) for run in runs],
        any(run.chanced for run in runs),
    )
