"""A model and its run as plain data, which prints as the code that builds it in epijump."""

from collections import Counter
from dataclasses import dataclass, field, fields, replace
from functools import cache

# Every At, knot, fixed delay and threshold of t in a condition is a multiple of this. Sums of such
# times are exact, so what should coincide does.
TICK = 0.5


class Call:
    def __repr__(self):
        given = (each.name for each in fields(self) if getattr(self, each.name) != each.default)
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in given)
        return f"ej.{type(self).__name__}({arguments})"


@dataclass(repr=False)
class Series(Call):
    times: list
    values: list
    interpolate: str = "step"
    period: float | None = None


@dataclass(repr=False)
class SeasonalHazard(Call):
    rate: str | float
    amplitude: float
    phase: float
    period: float


@dataclass(repr=False)
class Delay:
    law: str
    arguments: tuple

    def __repr__(self):
        return f"ej.{self.law}({', '.join(map(repr, self.arguments))})"


@dataclass(repr=False)
class Transition(Call):
    arrow: str
    rate: str | SeasonalHazard | None = None
    delay: Delay | SeasonalHazard | None = None
    weight: str | None = None
    when: str | None = None


@dataclass(repr=False)
class Infection(Call):
    arrow: str
    infectious: str
    contact_rate: str
    probability: float | None = None
    susceptibility: str | None = None
    when: str | None = None
    delay = weight = None


@dataclass(repr=False)
class At(Call):
    time: float
    set: dict
    stop: bool = False
    patches: list | None = None
    duration: float | None = None
    every: float | None = None
    move: dict | None = None

    def due(self, t):
        return t == self.time or (
            self.every and t > self.time and (t - self.time) % self.every == 0
        )


@dataclass(repr=False)
class When(Call):
    condition: str
    set: dict
    stop: bool = False
    patches: list | None = None
    at_start: bool = True
    duration: float | None = None
    move: dict | None = None


@dataclass(repr=False)
class Movements:
    rows: list  # (time, origin, destination, count, share, compartment)

    def rows_at(self, t):
        return [row[1:] for row in self.rows if row[0] == t]

    def __repr__(self):
        names = ("time", "origin", "destination", "count", "share", "compartment")
        return f"ej.Movements({dict(zip(names, zip(*self.rows, strict=True), strict=True))})"


@dataclass
class Resume:
    """A second leg, from one of the rows, with changes."""

    time: float
    parameters: dict
    interventions: list


@cache
def sides(arrow):
    """What an arrow takes and what it gives."""
    counted = Counter(), Counter()
    for counts, side in zip(counted, arrow.split("->"), strict=True):
        for *number, name in filter(None, map(str.split, side.split("+"))):
            counts[name] += int(number[0]) if number else 1
    return counted


@cache
def changes(arrow):
    taken, given = sides(arrow)
    return {n: given[n] - taken[n] for n in {**taken, **given} if given[n] != taken[n]}


@dataclass
class Case:
    compartments: list
    initial: dict  # a count for each patch
    times: list
    patches: int = 1
    parameters: dict = field(default_factory=dict)  # a value, or a list with one for each patch
    definitions: dict = field(default_factory=dict)
    transitions: dict = field(default_factory=dict)
    coupling: dict = field(default_factory=dict)  # "visits" or "contacts"
    moves: dict = field(default_factory=dict)
    interventions: list = field(default_factory=list)
    ages: dict = field(default_factory=dict)
    extinction: list = field(default_factory=list)
    resume: Resume | None = None
    # With two axes, `coupling` and `moves` are the outer's. Patches count the inner first.
    inner: int = 0
    inner_coupling: dict = field(default_factory=dict)
    inner_moves: dict = field(default_factory=dict)
    # What the truths need to know of the formulas:
    ceilings: dict = field(default_factory=dict)  # the most that each factor of time can be
    breaks: list = field(default_factory=list)  # corners and pulses that are not on a tick
    smooth: bool = True  # no rate jumps with the counts, and no When reads them

    @property
    def all_interventions(self):
        return self.interventions + (self.resume.interventions if self.resume else [])

    @property
    def flows(self):
        """The names under which firings are counted."""
        return [*self.transitions, *(f"move {name}" for name in self.inner_moves | self.moves)]

    @property
    def shape(self):
        return self.patches // (self.inner or 1), self.inner or 1

    def label(self, patch):
        return divmod(patch, self.inner) if self.inner else patch

    def _labelled(self, actions):
        def one(action):
            if isinstance(action, Movements):
                names = ["/".join(map(str, self.label(patch))) for patch in range(self.patches)]
                return Movements([(t, names[a], names[b], *rest) for t, a, b, *rest in action.rows])
            return replace(action, patches=action.patches and list(map(self.label, action.patches)))

        return list(map(one, actions)) if self.inner else actions

    @property
    def ticks(self):
        start, end = self.times[0], self.times[-1]
        return [start + TICK * k for k in range(round((end - start) / TICK) + 1)]

    @property
    def size(self):
        return self.parameters["size"]

    def sized(self, size):
        """The same model for a population of another size."""
        initial = {
            name: [count * size // self.size for count in counts]
            for name, counts in self.initial.items()
        }
        return replace(self, initial=initial, parameters={**self.parameters, "size": size})

    def with_faster(self, name, factor):
        """The same model with one infection, fixed delay or rate formula sped up."""
        step = self.transitions[name]
        if isinstance(step, Infection):
            step = replace(step, contact_rate=f"{factor} * {step.contact_rate}")
        elif step.delay:
            duration = f"{step.delay.arguments[0]} / {factor}"
            step = replace(step, delay=Delay("Fixed", (duration,)))
        else:
            step = replace(step, rate=f"{factor} * {step.rate}")
        return replace(self, transitions={**self.transitions, name: step})

    def code(self, **options):
        """A program that leaves the result of simulating with these options in `run`."""
        by_patch = {name: v for name, v in self.parameters.items() if isinstance(v, list)}
        shared = {**self.parameters, **dict.fromkeys(by_patch, 0)}
        lines = [
            "import epijump as ej",
            f"model = ej.Model({self.compartments}, {shared}, {{",
            *(f"    {name!r}: {step}," for name, step in self.transitions.items()),
            f"}}, definitions={self.definitions})",
        ]
        initial = {name: counts[0] for name, counts in self.initial.items()}
        if self.patches > 1:
            initial = self.initial
            spatial = _keywords(**self.coupling, moves=self.moves, parameters=by_patch)
            if self.inner:
                within = _keywords(**self.inner_coupling, moves=self.inner_moves, axis="age")
                lines.append(f"model = ej.Metapopulation(model, {self.inner}{within})")
            lines.append(f"model = ej.Metapopulation(model, {self.shape[0]}{spatial})")
        cut = self.times.index(self.resume.time) if self.resume else len(self.times)
        more = _keywords(ages=self.ages, extinction=self.extinction, **options)
        lines += [
            f"initial, times = {initial}, {self.times[: cut + 1]}",
            f"interventions = {self._labelled(self.interventions)}",
            f"run = ej.simulate(model, initial, times, interventions=interventions{more})",
        ]
        if self.resume:
            more = _keywords(
                parameters=self.resume.parameters,
                interventions=self._labelled(self.resume.interventions),
            )
            lines.append(f"run = run.resume({self.times[cut:]}{more})")
        return "\n".join(lines)


def _keywords(**given):
    return "".join(f", {name}={value!r}" for name, value in given.items() if value)
