"""Requests far past the stated limits are refused at once, within a small memory cap."""

import subprocess
import sys

import pytest

SCRIPT = """
import pathlib, resource, h5py, pandas, scipy.sparse, epijump as ej
used = int(open("/proc/self/status").read().split("VmSize:")[1].split()[0]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
sir, start = ej.models.sir(), {"S": 9, "I": 1}

def written(name, text):
    pathlib.Path(name).write_text(text)
    return name

def sparse_file(name):
    with open(name, "wb") as file:
        file.truncate(10**10)
    return name

def inflated():
    ej.simulate(sir, start, [0, 1]).save("run.h5")
    with h5py.File("run.h5", "r+") as file:
        del file["time"]
        file.create_dataset("time", (10**12,), float, chunks=(100,))
    return "run.h5"

for call in [
    lambda: ej.Transition("S ->", "(" * 40_000 + "S" + ")" * 40_000),
    lambda: ej.Transition("S ->", "S**" * 30_000 + "S"),
    lambda: ej.Transition("S ->", "S+" * 10**7),
    lambda: ej.Transition("S + " * 10**7 + "S ->", 1),
    lambda: ej.Metapopulation(sir, 10**12),
    lambda: ej.simulate(sir, start, range(10**10)),
    lambda: ej.simulate(sir, start, range(1000), replicates=10**6),
    lambda: ej.simulate(ej.Pairing(), {"S": 10**9}, [0, 1]),
    lambda: ej.simulate(sir, {"S": 10**9, "I": 99}, [0, 999], events=True),
    lambda: ej.master_equation(sir, {"S": 10**6, "I": 9}, [0, 99]),
    lambda: ej.read_model(written("deep.toml", "a = " + "[" * 10**5)),
    lambda: ej.read_model(sparse_file("huge.toml")),
    lambda: ej.read_table(sparse_file("huge.csv")),
    lambda: ej.load(inflated()),
]:
    try:
        call()
        print("accepted")
    except ValueError as error:
        print("refused:", str(error)[-60:])
"""


@pytest.mark.memory
def test_quick_refusals_under_a_memory_cap(tmp_path):
    finished = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    assert [line.split(":")[0] for line in finished.stdout.splitlines()] == ["refused"] * 14
