"""What errors and warnings advise must exist for the call that was made, and be accepted there."""

import re
import shlex

import numpy as np
import pytest

import epijump as ej
from epijump._cli.main import main
from support.fitting import ARRIVALS, ARRIVALS_DATA
from support.posteriors import TOWNS, TOWNS_DATA, arrivals, quietly

QUICK = {"start": 0, "seed": 1, "threads": 1}


def refusal(call, *arguments, **keywords):
    with pytest.raises(ValueError) as caught:  # noqa: PT011
        call(*arguments, **keywords)
    return str(caught.value)


def test_the_ode_is_not_told_to_use_particles():
    with pytest.warns(UserWarning, match="run it again with a small floor="):
        found = ej.log_likelihood(ARRIVALS, {}, 100 * ARRIVALS_DATA, method="ode", **QUICK)
    assert refusal(found.trajectories).endswith("run it again with a small floor=")


def test_abc_is_not_told_to_use_particles_or_a_floor():
    post = quietly(arrivals, data=100 * ARRIVALS_DATA, algorithm="abc", draws=10, budget=20)
    message = refusal(post.forecast, [4], replicates=2, threads=1)
    assert re.findall(r"(\w+)=", message) == ["algorithm"]


def test_only_simulate_is_told_to_change_the_replicates():
    sweep = {"parameters": {"r": ej.PerReplicate([1, 2])}}
    assert "ask for 2 replicates" in refusal(ej.simulate, ARRIVALS, {}, [0, 1], **sweep)
    message = refusal(ej.log_likelihood, ARRIVALS, {}, ARRIVALS_DATA, **sweep)
    assert message.endswith("call it once for each")
    message = refusal(ej.simulate(ARRIVALS, {}, [0, 1]).resume, [1, 2], **sweep)
    assert message.endswith("give one value for each replicate")


def test_a_resumption_is_not_told_to_drop_its_events():
    run = ej.simulate(ARRIVALS, {}, [0, 1], events=True)
    assert refusal(run.resume, [1, 2], method="tau").endswith('use method="exact"')


def test_the_master_equation_is_not_told_to_use_a_method_of_simulate():
    model = ej.Model(["E"], {}, {"onset": ej.Transition("E ->", delay=ej.Gamma(2.5, 1))})
    assert refusal(ej.master_equation, model, {"E": 2}, [0, 1]).endswith("use simulate()")


def test_an_equilibrium_is_not_told_to_leave_out_its_method():
    assert "method" not in refusal(ej.endemic_equilibrium, ej.Pairing(), {"S": 5, "I": 1})


def test_filtered_results_are_not_told_to_simulate():
    paths = ej.log_likelihood(ARRIVALS, {}, ARRIVALS_DATA, particles=50, **QUICK).trajectories(2)
    assert "make a forecast with events=True" in refusal(lambda: paths.events)
    assert "=" not in refusal(lambda: paths.extinction)


def test_a_fit_starts_from_the_rows_of_its_tables():
    def fit(starts):
        unknown = {"r": ej.PerPatch(ej.Uniform(1, 30))}
        options = {"method": "ode", "iterations": 3, "starts": starts, **QUICK}
        return quietly(ej.fit, TOWNS, {}, TOWNS_DATA, unknown, **options)

    best = fit(1)
    row = best.profile("r[a]", points=6, threads=1).points.iloc[0]
    again = fit([row, best.starts.iloc[0], best.parameters])
    estimate = list(best.parameters["r"].values())
    starts = [row[["r[a]", "r[b]"]].tolist(), estimate, estimate]
    assert again._record.settings["starts"] == pytest.approx(np.array(starts))


MODEL_FILE = """
compartments = ["X"]
parameters = { r = 5 }
transitions.arrival = { arrow = "-> X", rate = "r" }
reports.seen.poisson = "arrival"
data = { times = [1, 2, 3], seen = [3, 7, 4] }
unknown.r.gamma = [2, 1]
fit = { start = 0, starts = [{ r = 4 }] }
"""


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    ("options", "advised"),
    [
        ("--posterior --method ode --warmup 10 --chains 1 --draws 10", r"--draws \d+"),
        ("--posterior --algorithm abc --draws 20 --budget 60", r"--budget \d+"),
        ("--posterior --algorithm abc --draws 20 --budget 60", "--tolerance"),
        ("--likelihood --set r=0", "--floor"),
    ],
)
def test_the_command_line_advises_its_own_options(options, advised, tmp_path, capsys):
    (tmp_path / "model.toml").write_text(MODEL_FILE)
    command = ["fit", str(tmp_path / "model.toml"), *shlex.split(f"{options} --seed 1 --threads 1")]
    assert main(command) == 0
    printed = "".join(capsys.readouterr())
    assert not re.search(r"\w=|\w\(\)", printed)
    option, value = [*re.findall(advised, printed)[0].split(), "0.5"][:2]
    assert main([*command, option, value]) == 0
