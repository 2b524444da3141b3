"""An object of each kind that the package hands out, to pin a release's pickles.

Run `python -m support.pickles ARCHIVE.zip` in `tests`, with that release installed.
"""

import contextlib
import pickle
import shlex
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import epijump as ej
from epijump._cli.main import main
from support.fitting import ARRIVALS, ARRIVALS_DATA

SIR, START = ej.models.sir(0.6, 0.2), {"S": 20, "I": 2}
MODEL_FILE = """
model = "sir"
parameters = { beta = 0.6, gamma = 0.2 }
initial = { S = "100 * beta", I = 2 }
simulate = { times = [0, 4, 8], seed = 7, replicates = 3 }
observations = [{ variable = "I", times = [0, 4], values = [2, 5] }]
"""
FITTED_FILE = """
model = "sir"
parameters = { beta = 0.6, gamma = 0.2 }
initial = { S = 20, I = 2 }
reports = { seen = { poisson = "infection" } }
data = { file = "seen.csv" }
unknown = { beta = { uniform = [0.1, 2] } }
"""


def _watched():
    return ej.simulate(
        ej.Metapopulation(SIR, ["a", "b"]),
        START,
        [0, 4, 30],
        method="direct",  # which keeps its numbers
        seed=7,
        replicates=3,
        interventions=[ej.At(2, {"beta": 0.4}), ej.When("R > 3", {"gamma": 0.3})],
        record={"variables": ["I", "infection"], "patches": ["b"]},
        extinction=True,
    )


def _extinction_from_disk():
    """Too large to be read at once, so that it refers to its file."""
    ej.simulate(SIR, START, range(1000), seed=7, replicates=500, extinction=True).save("large.h5")
    return ej.load("large.h5").extinction


def _model_file(text=MODEL_FILE):
    Path("sir.toml").write_text(text)
    return ej.read_model("sir.toml")


def _sirexp():
    main(shlex.split("sirexp -s 200 -i 5 -r 100 --endtime 0.1 --runcnt 2 --datafile sirexp.h5"))
    return ej.load("sirexp.h5")


def _unreadable():
    Path("text.h5").write_text("no HDF5")
    return ej.load("text.h5")


def _dizzys():
    return ej.globSEIRNewInfec(nbVilles=2, N=2000, S=1900, E=0, I=5, R=95, duration=60, seed=7)


def _fitted(call, **options):
    unknown = [] if call is ej.log_likelihood else [{"r": ej.Gamma(2, 4)}]
    with warnings.catch_warnings(action="ignore"):  # of so little work
        return call(ARRIVALS, {}, ARRIVALS_DATA, *unknown, method="direct", seed=1, **options)


def _fit():
    return _fitted(ej.fit, starts=2, iterations=4, particles=100)


def _profile():
    with warnings.catch_warnings(action="ignore"):
        return _fit().profile("r", points=6)


def _fitted_file():
    Path("seen.csv").write_text("day,seen\n1,2\n2,1\n")
    return _model_file(FITTED_FILE)


def _raised(call):
    try:
        call()
    except (ValueError, MemoryError) as error:
        return error
    raise AssertionError("nothing was raised")


KINDS = {
    "result": _watched,
    "pairing result": lambda: ej.simulate(ej.Pairing(), START, [0, 9], seed=7, events=True),
    "extinction": lambda: _watched().extinction,
    "extinction from disk": _extinction_from_disk,
    "mean": lambda: _watched().mean("I"),
    "peak": lambda: _watched().peak(),
    "estimate": lambda: ej.estimate([0, 1, 1]),
    "solution": lambda: ej.master_equation(SIR, START, [0, 2]),
    "model file": _model_file,
    "sbml": lambda: ej.read_sbml(Path(__file__).parents[2] / "examples" / "school_closure.xml"),
    "sirexp": _sirexp,
    "dizzys": _dizzys,
    "functions": lambda: [
        *(ej.simulate, ej.load, ej.estimate, ej.endemic_equilibrium, ej.forced_cycle),
        *(ej.master_equation, ej.final_size_distribution, ej.gravity_coupling, ej.models.sir),
        *(ej.read_matrix, ej.read_model, ej.read_sbml, ej.read_series, ej.read_table),
    ],
    "model file error": lambda: _raised(lambda: _model_file("model = 3")),
    "unreadable file error": lambda: _raised(_unreadable),
    "too large error": lambda: _raised(lambda: ej.simulate(SIR, START, [0], replicates=10**15)),
    "simulation error": lambda: ej.SimulationError("a rate is negative"),
}
SINCE_SECOND_RELEASE = {
    "likelihood": lambda: _fitted(ej.log_likelihood, particles=50),
    "fit": _fit,
    "profile": _profile,
    "pmcmc": lambda: _fitted(ej.posterior, chains=2, draws=20, warmup=50, particles=20),
    "abc": lambda: _fitted(ej.posterior, algorithm="abc", draws=40, budget=2000),
    "forecast": lambda: _fitted(ej.log_likelihood, particles=50).forecast([4, 5], replicates=3),
    "fitted model file": _fitted_file,
    "reproduction": lambda: ej.reproduction_number(ej.Metapopulation(SIR, ["a", "b"]), {"S": 900}),
    "comparison": lambda: ej.compare({"one": _watched(), "other": _watched()}),
    "later functions": lambda: [
        *(ej.fit, ej.log_likelihood, ej.posterior, ej.read_data, ej.reproduction_number),
        ej.compare,
    ],
}
KINDS |= SINCE_SECOND_RELEASE


def write(path):
    with (
        zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive,
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
    ):
        for kind, make in KINDS.items():
            archive.writestr(f"{kind}.pickle", pickle.dumps(make()))


if __name__ == "__main__":
    write(sys.argv[1])
