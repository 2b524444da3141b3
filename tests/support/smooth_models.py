"""Random models whose likelihood has a gradient, and that likelihood by the ordinary solver."""

import copy

import numpy as np
import pandas as pd

import epijump as ej
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.problem.problem import Problem
from epijump._plan.inputs import structure_of

MIXINGS = "none", "apart", "visits", "uniform", "contacts", "layers", "two axes", "inner regions"
FAMILIES = "Poisson", "NegativeBinomial", "Binomial", "Normal", "RoundedNormal", "LogNormal"
LAWS = "Fixed", "Exponential", "Gamma", "Weibull", "LogNormal", "Uniform", "Empirical"
BETAS = "number", "log walk", "linear walk", "step knots", "linear knots", "linear Series"
EXTRAS = (
    *("probability", "probability by patch", "pairs", "moves", "Movements", "total", "season"),
    *("cosine", "switch", "stages", "births", "drain", "functions", "cumulative", "logit walk"),
    *("walk of a walk", "measure", "nested measures", "assignment", "import", "campaign"),
    *("window", "complete", "missing", "floor", "weekdays", "pooled report", "per patch"),
    *("layer Series", "pairing up", "known delay", "walk in one patch", "walk by region"),
)
FEATURES = {
    *(f"mixing: {name}" for name in MIXINGS),
    *(f"family: {name}" for name in FAMILIES),
    *(f"delay: {name}" for name in LAWS),
    *(f"beta: {name}" for name in BETAS),
    *EXTRAS,
}


class Case:
    """`arguments` are those of a Problem. Each seed takes the next of every list of choices."""

    def __init__(self, seed):
        self.random, self.seed, self.features = np.random.default_rng(seed), seed, set()
        self.parameters, self.unknown, self.interventions, self.settings = {}, {}, [], {}
        self.mixing = self._next("mixing", MIXINGS)
        self.patches = {"none": 1, "uniform": 19, "two axes": 6, "inner regions": 16}.get(
            self.mixing, int(self.random.integers(2, 6))
        )
        self.times = np.cumsum([0, *self.random.choice([1, 1, 1.5, 2], 7)]) + 2.0
        transitions, definitions = self._transitions(), {"sick": "E + I"}
        self._intervene()
        observations = self._observations()
        layers = self._layers()
        model = ej.Model(
            list("SEIRV"),
            self.parameters,
            transitions,
            definitions=definitions,
            observations=observations,
        )
        model = self._spread(model, layers)
        initial = {"S": "2000 - first", "E": "2 * first", "I": "first", "V": 30}
        self.arguments = {
            "model": model,
            "initial": initial,
            "data": self._data(model, initial, observations),
            "unknown": self.unknown,
            "start": self.times[0],
            "method": "ode",
            "options": {"dt": float(self.random.choice([0.25, 0.4, 0.5]))},
            "interventions": self.interventions,
            **self.settings,
        }

    def _next(self, kind, choices):
        chosen = choices[(self.seed + self.seed // 24) % len(choices)]
        self.features.add(f"{kind}: {chosen}")
        return chosen

    def _has(self, feature, possible=True, chance=0.3):
        if drawn := self.random.random() < chance and possible:
            self.features.add(feature)
        return drawn

    def _free(self, name, value, kind=None):
        """A parameter that is unknown, within a tenth of its value."""
        self.parameters[name], prior = value, ej.Uniform(0.9 * value, 1.1 * value)
        self.unknown[name] = kind(prior) if kind else prior
        return name

    def _knots(self, name, value, times, kind=ej.PerKnot, **options):
        self._free(name, value, kind)
        self.parameters[name] = ej.Series(times, [value] * len(times), **options)

    def _beta(self):
        kind = self._next("beta", BETAS[self.seed // 6 % 6 :] + BETAS[: self.seed // 6 % 6])
        several = self.patches > 1
        by_patch = ej.PerPatch if self._has("per patch", several, 0.5) else None
        self._free("first", 12.0, by_patch)
        self.own = {}
        if kind == "number":
            self._free("beta", 0.7, by_patch)
        elif kind == "linear Series":
            self.parameters["beta"] = ej.Series([3, 6.3, 9], [0.5, 0.9, 0.6], "linear")
        elif "knots" in kind:
            each = (lambda prior: ej.PerKnot(ej.PerPatch(prior))) if by_patch else ej.PerKnot
            self._knots("beta", 0.7, [2.5, 5, 8.2], each, interpolate=kind.split()[0])
        else:
            level, memory = self._free("level", 0.7, by_patch), self._free("memory", 0.8)
            if self._has("walk of a walk", chance=0.5):
                self.parameters["slow"], level = ej.RandomWalk(1, 0.05, every=4), "level * slow"
            axis = "region" if self._has("walk by region", self.patches in (6, 16), 0.6) else None
            options = {"scale": kind.split()[0], "memory": memory, "axis": axis}
            walk = ej.RandomWalk(level, 0.03, every=1.5, **options)
            self.parameters["beta"] = walk
            if self._has("walk in one patch", self.mixing in ("apart", "visits", "contacts"), 0.6):
                self.own["beta"] = [walk, *[0.6] * (self.patches - 1)]

    def _transitions(self):
        self._beta()
        contact_rate, probability = f"beta * {self._free('scale', 1.0)}", None
        plain = self.mixing in ("none", "apart", "visits", "uniform")
        if self._has("pairs", self.mixing == "visits", 0.4):
            probability = self.random.uniform(0.5, 0.9, (self.patches, self.patches))
        elif self._has("probability by patch", plain and self.patches > 1, 0.4):
            probability = self._free("p", 0.8, ej.PerPatch)
        elif self._has("probability", plain, 0.5):
            probability = self._free("p", 0.8)
        if self._has("cosine"):
            contact_rate += f" * (1 + 0.3 * cos(t - {self._free('peak', 4.0)}))"
        if self._has("switch"):
            contact_rate += f" * where(t > 6.1, {self._free('later', 0.7)}, 1)"
        if self._has("total", self.patches > 1):
            contact_rate += f" * exp(-{self._free('fear', 3.0)} * total(sick) / total(N))"
        if self._has("cumulative"):
            contact_rate += " / (1 + cumulative(onset) / 500)"
        onset = ej.Transition("E -> I", f"{self._free('sigma', 0.5)} * E")
        if self._has("stages", chance=0.4):
            onset = ej.Transition("E -> I", delay=ej.Gamma(3, "1 / sigma / 2"))
        recovery = f"{self._free('gamma', 0.3)} * I"
        if self._has("functions"):
            recovery += (
                " * (0.5 + tanh(gamma) * atan(I / 9) / 4 + sqrt(R + 1) / 99 "
                " + abs(sin(gamma * 4)) / 9 + (I / N) ** gamma / 9 + min(I / 300, 0.1)"
                " + max(log2(1 + E), log10(S)) / 50)"
            )
        weak = self._free("weak", 0.9)
        transitions = {
            "infection": ej.Infection(
                "S -> E", "I", contact_rate, probability, susceptibility=weak
            ),
            "onset": onset,
            "recovery": ej.Transition("I -> R", recovery),
        }
        if self._has("season"):
            season = ej.SeasonalHazard("0.05 * R", self._free("swing", 0.5), 1, 6)
            transitions["waning"] = ej.Transition("R -> S", season)
        if self._has("births"):
            transitions["birth"] = ej.Transition("-> S", f"{self._free('mu', 0.01)} * N")
        if self._has("drain"):  # V runs out after some days
            transitions["return"] = ej.Transition("V -> I", self._free("flow", 5.0))
        if self._has("pairing up"):
            transitions["meeting"] = ej.Transition("2 R -> E", "0.002 * R * (R - 1)")
        return transitions

    def _intervene(self):
        flat = self.mixing in ("apart", "visits", "uniform", "contacts", "layers")
        some = {"patches": [0]} if flat else {}
        if self._has("measure", chance=0.5):
            cut = {"beta": f"beta * {self._free('cut', 0.6)}"}
            self.interventions.append(ej.At(3.3, cut, duration=2, every=4, **some))
            if self._has("nested measures", chance=0.6):
                held = {"gamma": "gamma + beta / 9 + I / 5000"}
                self.interventions.insert(0, ej.At(3, held, duration=4.1))
                if "level" in self.parameters:
                    self.interventions.append(ej.At(5, {"level": "level * cut"}, duration=3))
        if self._has("assignment"):
            changes = {"beta": f"beta * {self._free('kept', 0.8)}", "gamma": "gamma + I / N"}
            self.interventions.append(ej.At(self.times[5], changes, **some))
        if self._has("import"):
            self.interventions.append(ej.At(4, {"E": f"E + {self._free('seeds', 9.0)}"}, **some))
        if self._has("campaign"):
            moved = {"S -> V": self._free("cover", 0.1), "S -> E": 0.002, "E ->": "cover * 2"}
            self.interventions.append(ej.At(4.6, move=moved, every=3))
        if self._has("Movements", flat, 0.5):
            table = {"time": [3.5, 6], "origin": [0, 1], "destination": [1, 0]}
            self.interventions += [
                ej.Movements(table | {"count": [300, 100]}),
                ej.Movements(table | {"share": [0.3, 0.5], "compartment": ["E", "I"]}),
            ]

    def _delay(self):
        law, known = self._next("delay", LAWS), self._has("known delay")
        if law == "Empirical":
            return ej.Empirical([0, 0.7, 2.2], [1, 2, 1])
        values = {"Fixed": [1.13], "Exponential": [0.7], "LogNormal": [0.3, 0.5]}.get(
            law, [1.4, 2.1]
        )
        names = [self._free(f"lag{at}", value) for at, value in enumerate(values) if not known]
        return getattr(ej, law)(*(names or values))

    def _observations(self):
        share = self._free("rho", 0.5)
        if self._has("logit walk"):
            self.parameters["seen"] = ej.RandomWalk(share, 0.1, every=2, scale="logit")
            share = "seen"
        if self._has("weekdays"):
            self._knots("weekday", 0.8, [0, 1, 2], period=3)
            share += " * weekday"
        fired = "onset"
        if self._has("pooled report", self.patches > 1 and "seen" not in self.parameters):
            fired = "total(onset)"
        family, spread = self._next("family", FAMILIES), self._free("spread", 6.0)
        options = {"window": 2.6} if self._has("window") else {}
        mean = f"{share} * {fired}"
        cases = {
            "Poisson": lambda: ej.Poisson(f"{mean} + spread / 9", **options),
            "NegativeBinomial": lambda: ej.NegativeBinomial(mean, spread, **options),
            "Binomial": lambda: ej.Binomial(f"{fired} + 9 * spread", share, **options),
            "Normal": lambda: ej.Normal(mean, f"spread + {fired} / 50", **options),
            "RoundedNormal": lambda: ej.Normal(f"{mean} - 6", spread, rounded=True, **options),
            "LogNormal": lambda: ej.LogNormal(f"log({mean} + 1)", "spread / 20"),
        }[family]()
        late = ej.NegativeBinomial(
            "recovery / 2 + infection / 9", 30, delay=self._delay(), **options
        )
        return {"cases": cases, "late": late}

    def _layers(self):
        if self.mixing not in ("layers", "two axes"):
            return []
        self._free("home", 0.6)
        if self._has("layer Series", chance=0.5):
            self._knots("work", 0.5, [3, 7], interpolate="linear")
        else:
            self._free("work", 0.5)
        return ["home", "work"]

    def _matrix(self, size):
        matrix = self.random.random((size, size)) * (self.random.random((size, size)) < 0.7)
        matrix += np.eye(size)
        return matrix / matrix.sum(axis=1, keepdims=True)

    def _spread(self, model, layers):
        size, matrix, by = self.patches, self._matrix, ej.Metapopulation
        if self.mixing == "none":
            return model
        if self.mixing == "two axes":
            ages = by(model, ["a", "b", "c"], contacts={n: matrix(3) for n in layers}, axis="age")
            return by(ages, ["x", "y"], visits=matrix(2), axis="region")
        if self.mixing == "inner regions":
            regions = by(model, list("wxyz"), contacts=matrix(4), axis="region")
            return by(regions, list("abcd"), contacts=ej.uniform_coupling(0.1), axis="age")
        coupling = {
            "apart": {},
            "visits": {"visits": matrix(size)},
            "uniform": {"visits": ej.uniform_coupling(0.02)},
            "contacts": {"contacts": matrix(size)},
            "layers": {"contacts": {name: matrix(size) for name in layers}},
        }[self.mixing]
        if self._has("moves"):
            rates = 0.2 * matrix(size) * (1 - np.eye(size))
            coupling["moves"] = {"E": rates, "S": rates.T / 2}
        return by(model, size, parameters=self.own, **coupling)

    def _data(self, model, initial, observations):
        options = {"method": "ode", "dt": 0.5, "seed": 1, "interventions": self.interventions}
        run = ej.simulate(model, initial, self.times, **options)
        columns = {}
        for name in observations:
            reports = np.array(run[name][0, 1:], float).reshape(len(self.times) - 1, -1)
            if self.patches == 1 or (name == "cases" and "pooled report" in self.features):
                columns[name] = reports[:, 0]
                continue
            labels = pd.MultiIndex.from_product(run.axes.values())
            for label, column in zip(labels, reports.T, strict=True):
                columns[name, "/".join(map(str, label))] = column
        if self.patches > 1:
            columns = {
                key if isinstance(key, tuple) else (key, ""): columns[key] for key in columns
            }
        data = pd.DataFrame(columns, self.times[1:])
        if self._has("missing"):
            data = data.mask(self.random.random(data.shape) < 0.2)
        if self._has("complete"):
            self.settings["complete"] = {"late": ["rho * 1.5", 0.9]}
        if self._has("floor"):
            self.settings["floor"] = 0.01
        return data

    def problem(self):
        return Problem(**self.arguments)

    def points(self, problem, count=1):
        """Values and innovations, for each of some points."""
        values = problem.unknowns.quantiles(self.random.random((count, len(problem.unknowns))))
        return values, self.random.normal(0, 0.03, (count, likelihood_of(problem).smooth.steps))


def by_solver(problem, values, innovations=()):
    """The log-likelihood at one point, from the engine that `log_likelihood` uses."""
    likelihood = copy.copy(likelihood_of(problem))
    walks = likelihood.smooth.walks
    most = max((walk.knots for walk in walks), default=0) + 1
    steps = {walk.name: np.zeros((1, most, problem.system.patch_count)) for walk in walks}
    for walk in walks:
        own = innovations[walk.part].reshape(walk.knots, -1)[:, walk.columns]
        steps[walk.name][0, : walk.knots] += own * (walk.columns >= 0)
    if walks:
        none = np.empty((1, 0, problem.system.patch_count))
        series = structure_of(problem.system, problem.plan.parameters).series
        given = [steps.get(name, none) for name, _ in series]
        likelihood._request = likelihood._request._replace(given_steps=given)
    return likelihood.evaluate(values, 1, 0, dense_allowed=False).log_likelihood
