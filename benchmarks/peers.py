"""The simulators that we are timed beside."""

import ctypes
import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
import rebop

SIR_START = {"S": 999_000, "I": 1000}
SIR_EVENTS = 1.88e6  # on average, in 300 days


def rebop_sir(population=1e6):
    """By mass action, which is rebop's fastest form."""
    model = rebop.Gillespie()
    model.add_reaction(0.3 / population, ["S", "I"], ["I", "I"])
    model.add_reaction(0.1, ["I"], ["R"])
    return model


def rebop_sir_call():
    """One outbreak of about SIR_EVENTS events: the yardstick for costs per event."""
    model = rebop_sir()
    return lambda: model.run(SIR_START, tmax=300, nb_steps=300, rng=1)


def outbreak(population):
    """The start of an SIR outbreak: SIR_START, at any size."""
    cases = min(max(int(population) // 1000, 10), 1000)
    return {"S": int(population) - cases, "I": cases}


def rebop_outbreak_call(population):
    model = rebop_sir(population)
    return lambda: model.run(outbreak(population), tmax=300, nb_steps=300, rng=1)


def batss_outbreak_call(population):
    """batss divides the constant of a reaction between two by the population itself."""
    import batss

    species = dict(zip("SIR", batss.species("S I R"), strict=True))
    S, I, R = species.values()
    reactions = [(S + I >> 2 * I).k(0.3), (I >> R).k(0.1)]
    start = {species[name]: count for name, count in outbreak(population).items()}

    def call():
        simulation = batss.Simulation(start, reactions, seed=1)
        simulation.run(300.0, 1.0, timer=False)
        return simulation

    return call


def rebop_model(reactions):
    """Each reaction is (constant or formula, inputs, outputs), the last two as words."""
    model = rebop.Gillespie()
    for rate, inputs, outputs in reactions:
        model.add_reaction(rate, inputs.split(), outputs.split())
    return model


def rebop_stages_call(population):
    """workloads.seir_with_delays with its gamma stays, which rebop can run as stages."""
    chain = [("E1", 0.5), ("E2", 0.5), ("I1", 0.6), ("I2", 0.6), ("I3", 0.6), ("R", 0)]
    reactions = [(rate, stage, after) for (stage, rate), (after, _) in pairwise(chain)]
    reactions += [(0.5 / population, f"S {ill}", f"E1 {ill}") for ill in ("I1", "I2", "I3")]
    model, start = rebop_model(reactions), {"S": population - 100, "I1": 100}
    return lambda: model.run(start, tmax=200, nb_steps=200, rng=1, sparse=True)


def rebop_towns_call(count, size=10_000):
    """patch_workloads.epidemic_in_towns, with a reaction for each pair of towns."""
    visits = np.full((count, count), 0.1 / (count - 1))
    np.fill_diagonal(visits, 0.9)
    reactions = [
        (constant, f"S{town} I{other}", f"E{town} I{other}")
        for (town, other), constant in np.ndenumerate(0.5 / size * visits @ visits.T)
    ]
    for town in range(count):
        reactions += [(1 / 3, f"E{town}", f"I{town}"), (1 / 4, f"I{town}", f"R{town}")]
    start = {f"S{town}": size for town in range(count)} | {"S0": size - 20, "I0": 20}
    model = rebop_model(reactions)
    return lambda: model.run(start, tmax=300, nb_steps=300, rng=1, sparse=True)


def gillespy2_sir_call(replicates):
    """GillesPy2's C++ solver. It is compiled here, outside the timing."""
    import gillespy2

    model = gillespy2.Model()
    model.add_species([gillespy2.Species(name, SIR_START.get(name, 0)) for name in "SIR"])
    model.add_parameter([gillespy2.Parameter("b", 0.3 / 1e6), gillespy2.Parameter("g", 0.1)])
    model.add_reaction(gillespy2.Reaction("infection", {"S": 1, "I": 1}, {"I": 2}, rate="b"))
    model.add_reaction(gillespy2.Reaction("recovery", {"I": 1}, {"R": 1}, rate="g"))
    model.timespan(np.arange(301))
    solver = gillespy2.SSACSolver(model=model)
    return lambda: solver.run(number_of_trajectories=replicates, seed=1)


def hard_coded_kernel(folder):
    here = Path(__file__).parent
    library = folder / "kernel.so"
    flags = (
        "-std=c++20 -O3 -march=native -mprefer-vector-width=512 -fno-trapping-math -shared -fPIC"
    )
    command = ["c++", *flags.split(), "-I", here.parent / "cpp", here / "kernel.cpp", "-o", library]
    subprocess.run(command, check=True)
    kernel = ctypes.CDLL(str(library))
    kernel.one_outbreak.restype = kernel.thirty_two_outbreaks.restype = ctypes.c_double
    return kernel
