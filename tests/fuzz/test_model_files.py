"""A damaged model file is read, or refused with a message that names it."""

import copy
import datetime
import json
import shutil
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epijump as ej
from support.fuzzing import accepted, accepting
from support.shared import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:.*is not UTF-8")

TEXTS = [
    *(path.read_text() for path in sorted((ROOT / "examples").glob("*.toml"))),
    '[pairing]\ndt = 0.1\nscores.scipy = { name = "beta", a = 2, b = 5 }',
    "[pairing]\nscores.mixture = { centres = [0.2, 0.6], mean = 0.3 }",
    """
    model = "seir"
    parameters.beta.per_replicate = { start = 1, stop = 2, count = 2 }
    parameters.gamma.series = { times = [0, 1], values = [1, 2], period = 2 }
    ages.E = 1
    equilibrium.whole = false
    [metapopulation]
    patches = ["a", "b"]
    moves = { S.uniform = 0.1, I.rows = { a = { b = 1 } } }
    visits.gravity = { populations = [1, 2], coordinates = [[0, 0], [1, 1]], away = 0.1 }
    """,
    """
    model = "sir"
    parameters.rho = 0.5
    metapopulation.patches = ["a", "b"]
    reports.y.negative_binomial = { mean = "rho * I", size = 3 }
    data = { times = [2027-01-02, 2027-01-03], y.a = [1, nan] }
    unknown.beta = { gamma = { shape = 2, scale = 1 }, per_patch = true }
    unknown.rho.scipy = { name = "beta", a = 2, b = 5 }
    fit = { start = 2027-01-01, method = "binomial", dt = 0.5, floor = 1e-9, out = "fit.h5" }
    posterior.chains = 2
    """,
    """
    model = "sir"
    reports.y.normal = { mean = "I", sd = 1 }
    data = { file = "data/transmission.csv", columns.y = "beta", time = "day", patch = [] }
    """,
    """
    compartments = ["S", "I"]
    transitions.a = { arrow = "S -> I", infectious = "I", contact_rate = "beta", noise = 0.1 }
    parameters.beta.age.young.series = { times = [2027-01-01, 2027-02-01], values = [1, 2] }
    parameters.beta.age.old = 1
    initial = { S = [[1, 2], [3, 4]], I.a.old = 1 }
    reports.y.poisson = "total(a, 'age')"
    reports.z.lognormal = { mu = "log(1 + I)", sigma = 1 }
    unknown.beta = { uniform = [1, 4], per_patch = "age" }
    plot.patches.age = ["old"]
    observations = [{ variable = "I", in_patch = "a", times = [2027-01-02], values = [1] }]
    [metapopulation]
    axis = "town"
    patches = ["a", "b"]
    visits.away.a.b = 0.1
    inner = { axis = "age", patches = ["young", "old"], contacts.home = [[1, 2], [2, 1]] }
    [[interventions]]
    movements = { time = [2027-01-02], origin = ["a/old"], destination = ["b/old"], count = [1] }
    [[interventions]]
    at = 2027-01-02T08:30:00
    move = { "S -> I" = 0.1 }
    patches.town = ["a"]
    """,
]
DOCUMENTS = [tomllib.loads(text) for text in TEXTS]


def places(value, trail=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*trail, key)
            yield from places(item, (*trail, key))


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return (
        str(value)
        if isinstance(value, float | datetime.date | datetime.time)
        else json.dumps(value)
    )


PLACES = [(index, place) for index, each in enumerate(DOCUMENTS) for place in places(each)]
WORDS = st.sampled_from(sorted({key for _, place in PLACES for key in place if type(key) is str}))
ODD = [0, 1, -1, 0.5, 10**400, 1e308, float("nan"), True, "", "1/0", ".", "2027-02-30"]
VALUES = st.recursive(
    st.sampled_from([*ODD, datetime.date.min, datetime.date.max, datetime.time(8)]) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    shutil.copytree(ROOT / "examples" / "data", folder / "data")
    return folder / "model.toml"


def outcome(path, content):
    path.write_bytes(content)
    try:
        file = ej.read_model(path)
        shown = f"{file!r}{np.shape(file.data)}"
    except ValueError as error:
        return str(error)
    accepted()
    return shown


@pytest.mark.parametrize("index", range(len(TEXTS)))
def test_an_undamaged_file_is_read(path, index):
    path.write_text(TEXTS[index])
    assert ej.read_model(path).model


@accepting(10)
@given(target=st.sampled_from(PLACES), value=VALUES | st.none())
def test_a_value_replaced_or_removed(path, target, value):
    index, (*trail, last) = target
    holder = document = copy.deepcopy(DOCUMENTS[index])
    for key in trail:
        holder = holder[key]
    if value is None:
        del holder[last]
    else:
        holder[last] = value
    text = "\n".join(f"{key} = {toml(item)}" for key, item in document.items())
    assert outcome(path, text.encode()).startswith(str(path))


@accepting(10)
@given(
    text=st.sampled_from(TEXTS),
    position=st.integers(0, 2000),
    length=st.integers(0, 20),
    filling=st.binary(max_size=4) | st.text("[]{}\"'=.,#\\\n 1e", max_size=6).map(str.encode),
)
def test_bytes_replaced(path, text, position, length, filling):
    content = bytearray(text.encode())
    start = position % len(content)
    content[start : start + length] = filling
    assert outcome(path, content).startswith(str(path))
