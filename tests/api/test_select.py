"""Results that hold some of a run's replicates or patches."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._store import result_reader
from support import zoo

CHOICES = [[6, 0, 1], np.arange(8) % 3 == 1]


def run(times=range(4)):
    drawn = {"beta": ej.Uniform(0.5, 1)}
    arguments = {"events": True, "extinction": True, "replicates": 8, "seed": 1}
    return ej.simulate(
        ej.models.sir(1, 0.7), {"S": 50, "I": 2}, times, parameters=drawn, **arguments
    )


def assert_part(part, whole, choice):
    numbers = np.arange(whole.replicates)[choice]
    np.testing.assert_array_equal(part["I"], whole["I"][numbers])
    np.testing.assert_array_equal(part.to_xarray()["replicate"], numbers)
    np.testing.assert_array_equal(
        part.parameters["beta"].values, whole.parameters["beta"].values[numbers]
    )
    for table in (lambda one: one.events, lambda one: one.extinction.spells):
        rows = table(whole).set_index("replicate").loc[numbers].reset_index()
        assert table(part).equals(rows)


@pytest.mark.parametrize("choice", CHOICES)
def test_replicates_keep_their_numbers_and_their_futures(choice, tmp_path, monkeypatch):
    monkeypatch.setattr(result_reader, "_READ_AT_ONCE_BYTES", 0)
    whole, path = run(), tmp_path / "run.h5"
    whole.save(path)
    on_disk = ej.load(path).select(choice)
    on_disk.save(path)
    change = {
        "times": [2, 6],
        "at": 1.5,
        "interventions": [ej.When("cumulative(infection) > 5", {"gamma": 2})],
    }
    longer, branched = run(range(7)), whole.resume(**change)
    for part in (whole.select(choice), pickle.loads(pickle.dumps(on_disk)), ej.load(path)):
        assert_part(part, whole, choice)
        assert_part(part.select([-1, 0]), whole, np.arange(8)[choice][[-1, 0]])
        assert_part(part.resume(range(3, 7)), longer, choice)
        assert_part(part.resume(**change), branched, choice)
    values = np.linspace(1, 2, 8)
    own, every = ({"beta": ej.PerReplicate(given)} for given in (values[choice], values))
    assert_part(on_disk.resume([6], parameters=own), whole.resume([6], parameters=every), choice)


@pytest.mark.parametrize("name", zoo.ALL)
def test_every_method_goes_on(name):
    model, initial, arguments = zoo.ALL[name]
    whole = ej.simulate(model, initial, [0, 1], **{**arguments, "replicates": 5, "seed": 1})
    ours, theirs = whole.select([4, 1, 2]).resume([2]), whole.resume([2])
    for name in (*whole.compartments, *whole.observations):
        np.testing.assert_array_equal(ours[name], theirs[name][[4, 1, 2]])


def test_executors_and_streams(tmp_path):
    part, path = run().select([1, 4, 5, 7]), tmp_path / "run.h5"
    part.select([0, 1]).resume(range(3, 7), out=path)
    with ThreadPoolExecutor(2) as pool:
        assert_part(part.resume(range(3, 7), out=path, executor=pool), run(range(7)), [1, 4, 5, 7])
    with pytest.raises(ValueError, match="other replicates"):
        run().select([1, 3]).resume(range(3, 7), out=path)
    with pytest.raises(ValueError, match="rising order"):
        part.select([1, 0]).resume([9], out=tmp_path / "other.h5")


def test_a_mask_goes_by_its_labels():
    part = run().select([4, 1, 5])
    chosen = part.select(pd.Series({1: True, 4: False, 5: False}))
    np.testing.assert_array_equal(chosen.to_xarray()["replicate"], [1])
    with pytest.raises(ValueError, match="not the replicates' numbers"):
        part.select(pd.Series({10: True, 21: False, 32: False}))
    ages = ej.Metapopulation(ej.models.sir(), ["young", "old"], axis="age")
    towns = ej.simulate(ej.Metapopulation(ej.models.sir(), list("cab")), {"S": 9}, [0])
    both = ej.simulate(ej.Metapopulation(ages, list("cab"), axis="town"), {"S": 9}, [0])
    mask = {"a": True, "b": False, "c": False}
    for given in (mask, pd.Series(mask), pd.Series(mask).rename_axis("town").to_xarray()):
        assert towns.select(patches=given).patches == ("a",)
        assert both.select(patches=given).patches == ("a/young", "a/old")
    table = pd.DataFrame({"old": mask, "young": False})
    assert both.select(patches=table.T).patches == ("a/old",)
    with pytest.raises(ValueError, match="the mask"):
        both.select(patches=np.ones((2, 3), bool))


def test_patches():
    country = zoo.observed(zoo.country(visits=zoo.VISITS), zoo.REPORTS)
    outer, labels = next(iter(ej.simulate(country, {}, [0]).axes.items()))
    named = {outer: [labels[-1], labels[0]]}
    whole, kept = (
        ej.simulate(country, {"S": 40, "I": 3}, [0, 2], seed=1, replicates=3, record=record)
        for record in (None, {"patches": named})
    )
    assert whole.select(patches=named).resume([4]).to_pandas().equals(kept.resume([4]).to_pandas())
    mask = [label.startswith(f"{labels[0]}/") for label in kept.patches]
    np.testing.assert_array_equal(kept.select([2, 0], patches=mask)["I"], whole["I"][[2, 0], :, :1])
    with pytest.raises(ValueError, match="was not recorded"):
        kept.select(patches=mask).select(patches=named)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ([True, False], "each of the 8 replicates"),
        ([False] * 8, "chooses none"),
        ([0, 8], "not 8"),
        ([1, -7], "position 1 twice"),
        ([0.5], "whole positions"),
    ],
)
def test_bad_choices(choice, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run().select(choice)
