"""A damaged file or engine state gives an error or a sound result, never a crash or a hang."""

import contextlib
import functools
import json

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epijump as ej
from support import zoo

EXAMPLES = settings().max_examples
NUMBERS = [0.0, -1.0, 0.5, 1.0, 3.0, 1e-300, 2.0**53, 1e300, np.inf, -np.inf, np.nan]
WORDS = (
    st.integers(0, 300)
    | st.just(2**64 - 1)
    | st.sampled_from(np.array(NUMBERS).view("u8").tolist())
)


@functools.cache
def _run(case):
    return zoo.run(case, range(5), replicates=3)


@settings(max_examples=20 * EXAMPLES)
@given(st.sampled_from(list(zoo.ALL)), st.integers(0, 2**16), st.booleans(), WORDS)
def test_a_damaged_engine_state(case, place, from_end, word):
    run = _run(case)._run
    items, offsets = run.source.log("checkpoints")
    items = items.copy()
    index = place % offsets[1]
    items[offsets[1] - 1 - index if from_end else index] = word
    logs = {**run.source.logs, "checkpoints": run.source.log("checkpoints")._replace(items=items)}
    damaged = ej.Result(run._replace(source=run.source._replace(logs=logs)))
    with contextlib.suppress(ValueError):
        later = damaged.resume([4.5], threads=1)
        assert all(later[name].min() >= 0 for name in later.compartments)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / "run.h5"
    _run("staged towns").save(path)
    return path, path.read_bytes()


@given(st.integers(0, 2**32))
def test_damaged_bytes_are_noticed_or_harmless(saved, seed):
    path, original = saved
    data = np.frombuffer(original, np.uint8).copy()
    random = np.random.default_rng(seed)
    data[random.integers(data.size)] ^= random.integers(1, 256, dtype=np.uint8)
    path.write_bytes(data)
    with contextlib.suppress(ValueError):
        zoo.assert_identical(ej.load(path).resume([6]), _run("staged towns").resume([6]))


def _places(item):
    keys = item if isinstance(item, dict) else range(len(item)) if isinstance(item, list) else ()
    for key in keys:
        yield item, key
        yield from _places(item[key])


@given(
    st.integers(0, 2**16),
    st.sampled_from([None, -1, 0, 2.5, 10**30, "", "S", "Model", [], {}, [[]], True]),
)
def test_an_edited_description(saved, place, value):
    path, original = saved
    path.write_bytes(original)
    with h5py.File(path, "r+") as file:
        description = json.loads(file["description"][0])
        places = list(_places(description))
        holder, key = places[place % len(places)]
        holder[key] = value
        del file["description"]
        file["description"] = np.array([json.dumps(description).encode()])
    with contextlib.suppress(ValueError):
        later = ej.load(path).resume([4.5])
        assert all(later[name].min() >= 0 for name in later.compartments)
