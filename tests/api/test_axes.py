"""Values, choices of patches, results and files along two axes."""

import pickle

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._cli.main import main
from support import zoo
from support.two_axes import sir

REGIONS, AGES = ["Leeds", "Hull", "York"], ["0-17", "18+"]
C = np.array([[3.0, 1.0], [1.0, 2.0]])
TABLE = np.array([[1.0, 2], [3, 4], [5, 6]])
BY_AGE, BY_REGION = np.tile([1.0, 2], (3, 1)), np.tile([[1.0], [3], [5]], 2)
FRAME = pd.DataFrame(TABLE, REGIONS, AGES)
SHOWN = ej.Model(["X"], {"k": 0.0}, definitions={"shown": "k"})
START = {"S": 50, "I": {"Leeds": 4}}


def grid(model=SHOWN, regions=REGIONS, ages=AGES):
    return ej.Metapopulation(ej.Metapopulation(model, ages, axis="age"), regions, axis="region")


def country():
    layers = {"home": C / 9, "school": [[0.5, 0], [0, 0]]}
    ages = ej.Metapopulation(
        sir(), AGES, contacts=layers, moves={"S": [[0, 0.1], [0, 0]]}, axis="age"
    )
    return ej.Metapopulation(ages, REGIONS, visits=zoo.VISITS, axis="region")


@pytest.fixture(scope="module")
def run():
    acts = [ej.When("I > 5", {"school": 0}, patches={"age": "0-17"}), ej.At(3, {"home": 2})]
    arguments = {"interventions": acts, "events": True, "extinction": True}
    return ej.simulate(country(), START, range(9), replicates=4, seed=1, **arguments)


@pytest.mark.parametrize(
    ("value", "table"),
    [
        (2, np.full((3, 2), 2)),
        ([1, 2], BY_AGE),
        ([1, 3, 5], BY_REGION),
        ({"18+": 2, "0-17": 1}, BY_AGE),
        (FRAME["0-17"][::-1], BY_REGION),
        ({"age": [1, 2]}, BY_AGE),
        ({"region": {"York": 5, "Hull": 3, "Leeds": 1}}, BY_REGION),
        (TABLE, TABLE),
        (TABLE.ravel(), TABLE),
        (FRAME.iloc[::-1, ::-1], TABLE),
        (FRAME.T, TABLE),
        (FRAME.reset_index(drop=True).iloc[:, ::-1], TABLE),
        (FRAME.stack()[::-1], TABLE),
        (FRAME.T.stack(), TABLE),
        ({"Leeds": [1, 2], "Hull": {"0-17": 3, "18+": 4}, "York": 5}, [[1, 2], [3, 4], [5, 5]]),
        (ej.PerReplicate([TABLE]), TABLE),
        (ej.PerReplicate([[1, 3, 5]]), BY_REGION),
        (ej.PerReplicate([[2, 1]], patches=AGES[::-1]), BY_AGE),
        (ej.PerReplicate(FRAME.T.stack().to_frame().T), TABLE),
    ],
)
def test_forms_of_a_value(value, table, tmp_path):
    ej.simulate(grid(), {"X": value}, [0], parameters={"k": value}).save(tmp_path / "run.h5")
    replayed = ej.load(tmp_path / "run.h5").resume([1])
    for name in ("X", "shown"):
        np.testing.assert_array_equal(replayed[name][0], [table] * 2)


@pytest.mark.parametrize("columns", [FRAME[:2].T, FRAME[:2].iloc[:, ::-1]])
def test_a_square_table_goes_by_its_named_columns(columns):
    given, towns = {"k": columns.reset_index(drop=True)}, REGIONS[:2]
    own = ej.Model(["X"], given, definitions=SHOWN.definitions)
    outer = ej.Metapopulation(grid().model, towns, parameters=given, axis="region")
    for model, parameters in ((grid(own, towns), None), (outer, None), (grid(SHOWN, towns), given)):
        run = ej.simulate(model, {}, [0], parameters=parameters)
        np.testing.assert_array_equal(run["shown"][0, 0], TABLE[:2])


def test_a_square_table_of_probabilities_is_for_pairs_of_patches():
    def course(probability, own, given=None):
        infection = {"infection": ej.Infection("S -> I", "I", 1, probability)}
        pair = ej.Metapopulation(ej.Model(["S", "I"], own, infection), AGES, visits=[[0.5] * 2] * 2)
        return ej.simulate(pair, {"S": 99, "I": 1}, [0, 5], method="ode", parameters=given)["I"]

    matrix = TABLE[:2] / 10
    table = pd.DataFrame(matrix, columns=AGES)
    for found in (
        course(table, {}),
        course("c", {"c": table}),
        course("c", {"c": 0}, {"c": table}),
    ):
        np.testing.assert_array_equal(found, course(matrix, {}))


@pytest.mark.parametrize(
    ("value", "table"),
    [
        (ej.Series([0, 1], [0 * TABLE, TABLE]), TABLE),
        (ej.Series([0, 1], [[0, 0], [2, 1]], patches=AGES[::-1]), BY_AGE),
        ([ej.Series([0, 1], [0, 1]), 3, 5], BY_REGION),
        ({"0-17": 1, "18+": ej.Series([0, 2], [0, 4], "linear")}, BY_AGE),
        ({"0-17": [1, 3, 5], "18+": [2, 4, ej.Series([0, 1], [0, 6])]}, TABLE),
    ],
)
def test_forms_of_a_series(value, table):
    shown = ej.simulate(grid(), {}, [0, 1], parameters={"k": value})["shown"]
    np.testing.assert_array_equal(shown[0, 1], table)


def test_axes_of_one_length():
    ages = ej.Metapopulation(SHOWN, 2, parameters={"k": [1, 2]})
    inner, outer = ej.Metapopulation(ages, 2), ej.Metapopulation(ages, 2, parameters={"k": [1, 2]})
    start = {"X": {(np.int64(1), 0): 7}}
    for model, table in ((inner, [[1, 2], [1, 2]]), (outer, [[1, 1], [2, 2]])):
        result = ej.simulate(pickle.loads(pickle.dumps(model)), start, [0])
        assert result["shown"][0, 0].tolist() == table
        assert result["X"][0, 0].tolist() == [[0, 0], [7, 0]]
    assert list(result.axes) == ["patch", "group"]
    for value in ([3, 4], {0: 3, 1: 4}):
        with pytest.raises(ValueError, match=r'both axes.*\{"group": ...\}'):
            ej.simulate(inner, {}, [0], parameters={"k": value})


@pytest.mark.parametrize(
    ("ages", "left"),
    [
        ({"18+": 1.5}, [[2, 0]] * 3),
        ({"Hull": [0, 1.5]}, [[2, 2], [1, 1], [2, 2]]),
        ({"York": {"0-17": [0, 1.5]}}, [[2, 2], [2, 2], [1, 2]]),
        (TABLE / 3.5, [[2, 2], [2, 0], [0, 0]]),
    ],
)
def test_ages_of_delays(ages, left):
    model = ej.Model(["X"], {}, {"end": ej.Transition("X ->", delay=ej.Fixed(2))})
    result = ej.simulate(grid(model), {"X": 2}, [0, 1], ages={"X": ages})
    assert result["X"][0, 1].tolist() == left


@pytest.mark.parametrize(
    ("patches", "table"),
    [
        ({"age": ["18+"]}, [[0, 1]] * 3),
        ({"age": "18+", "region": ["York", "Leeds"]}, [[0, 1], [0, 0], [0, 1]]),
        ("Hull", [[0, 0], [1, 1], [0, 0]]),
        ([("Leeds", "18+"), "York/0-17"], [[0, 1], [0, 0], [1, 0]]),
    ],
)
def test_where_an_intervention_acts(patches, table):
    for act in (ej.At(1, {"X": 1}, patches=patches), ej.When("t > 1", {"X": 1}, patches=patches)):
        assert ej.simulate(grid(), {}, [0, 2], interventions=[act])["X"][0, 1].tolist() == table


def test_one_named_axis(tmp_path):
    model = ej.Metapopulation(SHOWN, AGES, axis="age")
    act, record = ej.At(1, {"X": 1}, patches={"age": "18+"}), {"patches": {"age": AGES[::-1]}}
    ej.simulate(model, {}, [0, 2], interventions=act, record=record).save(tmp_path / "run.h5")
    table = ej.load(tmp_path / "run.h5").to_pandas()
    assert table.query("X == 1")["age"].tolist() == ["18+"]


def test_recording_part_of_the_table(run, tmp_path):
    record = {"variables": ["I"], "patches": {"region": ["York", "Leeds"], "age": "18+"}}
    arguments = {"replicates": 4, "seed": 1, "interventions": run.interventions, "record": record}
    part = ej.simulate(country(), START, range(6), out=tmp_path / "run.h5", **arguments)
    assert part.axes == {"region": ("York", "Leeds"), "age": ("18+",)}
    np.testing.assert_array_equal(part.resume(range(4, 9), at=4)["I"], run["I"][:, :, [2, 0], 1:])
    with pytest.raises(ValueError, match="recorded patch"):
        part.plot("I", patches="Hull")


def test_tables_and_summaries(run, tmp_path):
    assert run["I"].shape == run.incidence("move S").shape == (4, 9, 3, 2)
    assert run.mean("I").value.shape == (9, 3, 2)
    np.testing.assert_array_equal(run.final_sizes("R"), run["R"][:, -1].sum(axis=(1, 2)))
    np.testing.assert_array_equal(run.peak().size, run["I"].sum(axis=(2, 3)).max(axis=1))
    assert "6 patches (3 region by 2 age)" in repr(run)
    assert "contacts (home, school)" in repr(run.model)
    run.to_csv(tmp_path / "run.csv")
    rows = pd.read_csv(tmp_path / "run.csv").query("region == 'Hull' and age == '0-17'")
    np.testing.assert_array_equal(rows["S"], run["S"][:, :, 1, 0].ravel())
    np.testing.assert_array_equal(run.to_xarray()["S"].sel(age="18+"), run["S"][..., 1])


def test_logs(run):
    moves = run.events.query("transition == 'move S'")
    assert set(zip(moves["age"], moves["destination_age"], strict=True)) == {tuple(AGES)}
    assert (moves["region"] == moves["destination_region"]).all()
    counted = moves.groupby("region", observed=False).size()
    np.testing.assert_array_equal(counted, run.incidence("move S").sum(axis=(0, 1, 3)))
    fired = run.intervention_times
    assert set(fired.query("intervention == 0")["age"]) == {"0-17"}
    assert fired.query("intervention == 1")[["region", "age"]].isna().all(axis=None)


def test_extinction_of_a_region():
    model = ej.Model(["X"], {"k": 1}, {"end": ej.Transition("X ->", delay=ej.Fixed("k"))})
    result = ej.simulate(grid(model), {"X": 1}, [0, 10], parameters={"k": TABLE}, extinction=["X"])
    np.testing.assert_allclose(result.extinction.fadeout_share[0], 1 - TABLE / 10)
    assert result.extinction.times.query("region == 'Hull'")["time"].tolist() == [3, 4]
    for patch, time in ((None, 6), ("Hull", 4), ({"age": "0-17"}, 5), (("Hull", "0-17"), 3)):
        assert result.extinction.persistence(patch)["time"].tolist() == [0, time]


def test_plots(run):
    for patches in ("18+", {"age": ["18+"]}):
        (line,) = run.plot("I", patches=patches).get_lines()
        assert line.get_label() == "I in 18+"
        np.testing.assert_array_equal(line.get_ydata(), np.median(run["I"][..., 1].sum(axis=2), 0))
    assert run.plot_heatmap().get_yticklabels()[1].get_text() == "Leeds/18+"
    path = run.plot_phase(patch=("York", "18+")).get_lines()[0]
    np.testing.assert_array_equal(path.get_xdata(), run["S"][0, :, 2, 1])
    plt.close("all")


def test_a_file_has_a_dimension_for_each_axis(run, tmp_path):
    run.save(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        rows = file["compartments/I"]
        assert [each.label for each in rows.dims] == ["replicate", "time", "region", "age"]
        assert list(rows.dims[3][0].asstr()) == AGES
        np.testing.assert_array_equal(rows, run["I"])
    assert ej.load(tmp_path / "run.h5").model == country()


def test_an_equilibrium_has_both_axes():
    steps = {"in": ej.Transition("-> X", "10 * k"), "out": ej.Transition("X ->", "X")}
    model = grid(ej.Model(["X"], {"k": FRAME}, steps), ages=AGES)
    np.testing.assert_array_equal(ej.endemic_equilibrium(model, {"X": 1})["X"], 10 * TABLE)
    np.testing.assert_array_equal(ej.forced_cycle(model, {"X": 1}, 1)["X"], 10 * TABLE)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contacts": {"home": np.eye(3)}}, r"layer 'home'.*shape \(2, 2\)"),
        ({"contacts": {"home": pd.DataFrame(C, AGES, ["0-17", "19+"])}}, r"layer 'home'.*'19\+'"),
        ({"contacts": {"home": -C}}, "layer 'home'.*negative"),
        ({"contacts": {}}, "no layer"),
        ({"contacts": {"at home": C}}, "'at home'.*letters"),
        ({"contacts": {"S": C}}, "'S'.*rename the layer"),
        ({"contacts": {"N": C}}, "'N'.*rename the layer"),
        ({"axis": "time"}, "'time'; choose another"),
        ({"axis": 3}, "axis must be a name"),
        ({"model": country()}, "at most two axes"),
        ({"model": country().model, "axis": "age"}, "both axes are called 'age'"),
        (
            {"model": ej.Metapopulation(sir(), 3, visits=zoo.VISITS), "visits": np.eye(2)},
            "only one",
        ),
        ({"model": ej.Metapopulation(sir(probability=0.5), 3), "contacts": C}, "probability"),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(ValueError, match=message):
        ej.Metapopulation(**{"model": sir(), "patches": AGES, **arguments})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"interventions": ej.At(1, {"I": 1}, patches={"ages": ["18+"]})}, "axis 'ages'.*'age'"),
        ({"interventions": ej.At(1, {"I": 1}, patches={"age": ["Hull"]})}, "patch 'Hull'"),
        ({"interventions": ej.At(1, {"I": 1}, patches=("Hull", "18+"))}, "not all on one axis"),
        ({"record": {"patches": {"town": "Hull"}}}, "axis 'town'"),
        ({"record": {"patches": {"age": []}}}, "no patch"),
        ({"record": {"patches": ["Hull/18+", "York/0-17"]}}, "must fill a table"),
        ({"parameters": {"beta": TABLE.T}}, r"shape \(2, 3\).*table of shape \(3, 2\)"),
        ({"parameters": {"beta": [1, 2, 3, 4]}}, r"shape \(4,\)"),
        ({"parameters": {"beta": {"Hull": 1}}}, "'Leeds' is missing"),
        ({"parameters": {"beta": {"Hul": 1}}}, "'Hul'.*'Hull'"),
        ({"parameters": {"beta": {"ages": [1, 2]}}}, "'ages'.*'age'"),
        ({"parameters": {"school": -1}}, "'school' weighs a layer.*-1"),
        ({"parameters": {"school": ej.Series([0, 1], [1, -2], "linear")}}, "weighs a layer.*-2"),
    ],
)
def test_bad_runs(arguments, message):
    with pytest.raises(ValueError, match=message):
        ej.simulate(country(), START, [0, 2], **arguments)


FILE = """
compartments = ["S", "I", "R"]
[parameters]
beta = 1.0
size = %s
[transitions]
infection = { arrow = "S -> I", infectious = "I", contact_rate = "beta" }
recovery = { arrow = "I -> R", rate = "0.4 * I" }
[definitions]
shown = "size"
[metapopulation]
axis = "region"
patches = ["Leeds", "Hull", "York"]
visits.gravity = { populations = "size", coordinates = [[0, 0], [1, 0], [0, 2]], away = 0.1 }
[metapopulation.inner]
axis = "age"
patches = ["0-17", "18+"]
contacts.home = [[3, 1], [1, 2]]
contacts.away.uniform = { per_pair = 1, own = 0 }
[initial]
S = "10 * size"
I.Hull."18+" = 3
[[interventions]]
at = 1
set.home = 0
patches = { age = ["18+"] }
[simulate]
times = [0, 1, 2]
seed = 1
[plot]
patches = { age = ["18+"] }
"""
TABLES = {
    "long.csv": FRAME.stack().rename("size").rename_axis(["region", "age"])[::-1],
    "wide.csv": FRAME.T.rename_axis("who"),
    "ages.csv": FRAME.loc["Leeds"].rename("size").rename_axis("group"),
    "series.csv": FRAME.T[:1].set_axis([0]).rename_axis("time"),
}


@pytest.mark.parametrize(
    ("written", "table"),
    [
        ("[[1, 2], [3, 4], [5, 6]]", TABLE),
        ("{ age = [1, 2] }", BY_AGE),
        ("{ York = 5, Hull = [3, 4], Leeds = { 0-17 = 1, '18+' = 2 } }", [[1, 2], [3, 4], [5, 5]]),
        ("{ file = 'long.csv' }", TABLE),
        ("{ file = 'wide.csv' }", TABLE),
        ("{ file = 'ages.csv' }", BY_AGE),
        ("{ series.file = 'series.csv' }", BY_REGION),
    ],
)
def test_a_model_file(written, table, tmp_path):
    for name, frame in TABLES.items():
        frame.to_csv(tmp_path / name)
    (tmp_path / "model.toml").write_text(FILE % written)
    ours = ej.read_model(tmp_path / "model.toml").simulate()
    np.testing.assert_array_equal(ours["shown"][0, 0], table)
    ages = ej.Metapopulation(sir(), AGES, contacts={"home": C, "away": 1 - np.eye(2)}, axis="age")
    visits = ej.gravity_coupling(np.sum(table, axis=1), [[0, 0], [1, 0], [0, 2]], 0.1)
    model = ej.Metapopulation(ages, REGIONS, visits=visits, axis="region")
    start = {"S": 10 * np.array(table), "I": {"Hull/18+": 3}}
    act = ej.At(1, {"home": 0}, patches={"age": ["18+"]})
    zoo.assert_identical(ours, ej.simulate(model, start, [0, 1, 2], interventions=act, seed=1))


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(FILE % "[1, 3, 5]")
    main(["run", "model.toml", "--set", "away=0", "--save", "a.h5", "--plot", "a.png"])
    act = "at = 3, set.R = 77, patches = { region = ['York'] }"
    more = ["--set", "size={ age = [1, 2] }", "--intervene", act, "--patches", "York"]
    main(["resume", "a.h5", "--until", "3", "--save", "b.h5", *more])
    result = ej.load("b.h5")
    assert result.parameters["away"] == 0
    assert result["R"][0, -1, 2].tolist() == [77, 77]
    np.testing.assert_array_equal(result["shown"][0, -1], BY_AGE)
