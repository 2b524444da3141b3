"""The metapopulation SEIR, written straight from its formula and with no regard for speed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import solve_ivp

import epijump as ej

# Columns S, E, I, R. Rows: birth, four deaths, infection, onset, recovery.
EFFECTS = np.vstack([[1, 0, 0, 0], -np.eye(4), np.eye(4)[1:] - np.eye(4)[:3]])


@dataclass
class Towns:
    initial: np.ndarray  # [patch, compartment]
    mixing: np.ndarray
    K0: np.ndarray
    phi: np.ndarray
    c: object = None  # None, a number, one per patch, or a matrix
    by_visits: bool = True
    given_as: object = None  # the mixing matrix in another form
    K1: float = 0.7
    T: float = 4.0
    sigma: float = 1.0
    gamma: float = 0.4
    mu: float = 0.08

    def scaled(self, factor):
        return replace(self, K0=self.K0 * factor)

    def force(self, x, t):
        """x is [run, patch, compartment], and t is [run]."""
        n, rho = len(self.mixing), self.mixing
        size = x.sum(axis=2)
        prevalence = x[..., 2] / np.where(size > 0, size, 1)
        kappa = self.K0 * (1 + self.K1 * np.cos(2 * np.pi * t[:, None] / self.T + self.phi))
        if not self.by_visits:
            return kappa * (prevalence @ rho.T)
        present = size[:, None, :] * rho.T
        xi = present / np.maximum(present.sum(axis=2, keepdims=True), 1e-300)
        c = np.ones((n, n)) if self.c is None else np.asarray(self.c)
        c = np.broadcast_to(c[:, None] if c.ndim == 1 else c, (n, n))
        chance = ((xi * prevalence[:, None, :]) @ c.T).transpose(0, 2, 1)
        hazard = chance if self.c is None else -np.log1p(-chance)
        return (rho * kappa[:, None, :] * hazard).sum(axis=2)

    def rates(self, x, force):
        flows = [force * x[..., 0], self.sigma * x[..., 1], self.gamma * x[..., 2]]
        return np.dstack([self.mu * x.sum(axis=2), self.mu * x, *flows])

    def simulate(self, end, runs, seed):
        """The last states, by thinning: the season's peak bounds the force of infection."""
        random = np.random.default_rng(seed)
        peak = replace(self, K0=self.K0 * (1 + self.K1), K1=0)
        x = np.tile(self.initial.astype(float), (runs, 1, 1))
        t = np.zeros(runs)
        live = np.arange(runs)
        while live.size:
            ceiling = self.rates(x[live], peak.force(x[live], t[live])).sum(axis=(1, 2))
            with np.errstate(divide="ignore"):
                t[live] += random.exponential(size=live.size) / ceiling
            live, ceiling = live[t[live] < end], ceiling[t[live] < end]
            rates = self.rates(x[live], self.force(x[live], t[live]))
            running = rates.reshape(live.size, x.shape[1] * len(EFFECTS)).cumsum(axis=1)
            chosen = (running <= (random.random(live.size) * ceiling)[:, None]).sum(axis=1)
            fires = chosen < running.shape[1]
            patch, event = np.divmod(chosen[fires], len(EFFECTS))
            x[live[fires], patch] += EFFECTS[event]
        return x

    def solve(self, times):
        def slope(t, y):
            x = y.reshape(1, -1, 4)
            return (self.rates(x, self.force(x, np.array([t])))[0] @ EFFECTS).ravel()

        span = times[0], times[-1]
        y = solve_ivp(slope, span, self.initial.ravel(), "DOP853", times, rtol=1e-11, atol=1e-11).y
        return y.T.reshape(len(times), -1, 4)

    def ours(self, times, **arguments):
        """[replicate, time, patch, compartment], from epijump."""
        local = ej.models.metapopulation_seir(
            1, K1=self.K1, T=self.T, sigma=self.sigma, gamma=self.gamma, mu=self.mu
        ).model
        contact_rate = local.transitions["infection"].contact_rate
        infection = ej.Infection("S -> E", "I", contact_rate, probability=self.c)
        local = ej.Model(
            local.compartments, local.parameters, {**local.transitions, "infection": infection}
        )
        matrix = self.mixing if self.given_as is None else self.given_as
        model = ej.Metapopulation(
            local,
            len(self.mixing),
            **{"visits" if self.by_visits else "contacts": matrix},
            parameters={"K0": self.K0, "phi": self.phi},
        )
        result = ej.simulate(
            model, dict(zip("SEIR", self.initial.T, strict=True)), times, **arguments
        )
        return np.stack([result[name] for name in "SEIR"], axis=-1)


_FOUR = Towns(
    initial=np.array([[30, 0, 12, 3], [8, 0, 0, 1], [2, 1, 14, 0], [0, 0, 0, 0]]),
    mixing=np.array(
        [[0.6, 0.3, 0.0, 0.1], [0.1, 0.5, 0.4, 0], [0.3, 0.1, 0.2, 0.4], [0, 0, 0.5, 0.5]]
    ),
    K0=np.array([1.0, 0.4, 1.6, 0.8]),
    phi=np.array([0, 2.0, 4.0, 1.0]),
)
_MATRIX = np.array(
    [[0.9, 0.2, 0.7, 0], [0.1, 0.9, 0.9, 0.3], [0.5, 0, 0.9, 0.6], [0.2, 0.2, 0.2, 0.9]]
)
_MANY = 17
CASES = {
    "no probability": _FOUR,
    "high probability": replace(_FOUR, c=0.9),
    "probability by patch": replace(_FOUR, c=np.array([0.9, 0.3, 0.6, 0.1])),
    "probability matrix": replace(_FOUR, c=_MATRIX),
    "contacts": replace(_FOUR, mixing=_MATRIX, by_visits=False),
    "closed": replace(_FOUR, c=0.9, mu=0.0),
    "uniform": Towns(
        initial=np.array([[1 + patch % 4, 0, 5 * (patch < 3), 0] for patch in range(_MANY)]),
        mixing=0.04 + np.eye(_MANY) * (1 - 0.04 * _MANY),
        given_as=ej.uniform_coupling(0.04),
        K0=np.linspace(0.5, 1.5, _MANY),
        phi=np.linspace(0, 5, _MANY),
        c=0.9,
    ),
}
CASES["uniform contacts"] = replace(CASES["uniform"], c=None, by_visits=False)
