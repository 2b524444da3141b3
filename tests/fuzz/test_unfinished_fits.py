"""A damaged file of an unfinished fit goes on to the right numbers, or gives a clear error."""

import functools
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import epijump as ej
from epijump._store.fit_file import Journal
from support.damage import ODD_VALUES, edit_description
from support.fit_archive import CONTENTS
from support.fitting import ARRIVALS, ARRIVALS_DATA
from support.fuzzing import accepted, accepting
from support.posteriors import PRIOR, arrivals

FIT = functools.partial(ej.fit, ARRIVALS, {}, ARRIVALS_DATA, PRIOR, seed=1, threads=1)
# Each call, and the state at which it is interrupted.
JOBS = {
    "fit": (
        functools.partial(FIT, starts=2, iterations=2, particles=20),
        lambda state: len(state["tasks"]) > 1,
    ),
    "pmcmc": (
        functools.partial(arrivals, chains=2, warmup=20, draws=30, particles=8),
        lambda state: state["draws"] > 0,
    ),
    "abc": (
        functools.partial(arrivals, algorithm="abc", draws=40, budget=600),
        lambda state: state["last"] is not None,
    ),
}
NAMES = st.sampled_from(sorted(JOBS))
FEWER = settings(max_examples=settings().max_examples // 5)

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def unfinished(tmp_path_factory):
    """For each job: a path, the bytes of its unfinished file, and the numbers of the whole job."""
    folder, keep = tmp_path_factory.mktemp("unfinished"), Journal.keep

    def made(name):
        (call, reached), path = JOBS[name], folder / f"{name}.h5"

        def keep_until_reached(journal, state):
            keep(journal, state)
            if reached(state):
                raise KeyboardInterrupt

        with (
            mock.patch.object(Journal, "keep", keep_until_reached),
            pytest.raises(KeyboardInterrupt),
        ):
            call(out=path)
        return path, path.read_bytes(), CONTENTS[name](call())

    return {name: made(name) for name in JOBS}


def _continued(name, path):
    return CONTENTS[name](JOBS[name][0](out=path))


@pytest.mark.parametrize("name", JOBS)
def test_an_undamaged_file_goes_on(unfinished, name):
    path, content, whole = unfinished[name]
    path.write_bytes(content)
    assert np.array_equal(_continued(name, path), whole)


@accepting(1)
@FEWER
@given(name=NAMES, place=st.floats(0, 1, exclude_max=True), change=st.integers(1, 255))
@example(name="fit", place=0, change=0)  # checksums cover nearly every byte
def test_a_damaged_byte(unfinished, name, place, change):
    path, content, whole = unfinished[name]
    damaged = bytearray(content)
    damaged[int(place * len(damaged))] ^= change
    path.write_bytes(damaged)
    try:
        found = _continued(name, path)
    except ValueError:
        assert path.read_bytes() == damaged
    else:
        accepted()
        assert np.array_equal(found, whole)


@FEWER
@given(name=NAMES, place=st.integers(0, 10**6), value=st.sampled_from(ODD_VALUES))
def test_an_edited_description_is_refused_and_left_alone(unfinished, name, place, value):
    path, content, _ = unfinished[name]
    path.write_bytes(content)
    assume(edit_description(path, place, value))
    edited = path.read_bytes()
    with pytest.raises(ValueError, match=path.name):
        _continued(name, path)
    assert path.read_bytes() == edited
