"""What must hold for any model."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import epijump as ej

NAMES = ["A", "B", "C", "D"]
SIDES = st.lists(st.sampled_from(NAMES), max_size=3)
RATES = ["{k}", "{k} * {x}", "{k} * {x} * {y} / N", "{k} * {x} / (3 + {y})", "{k} * (1 + sin(t))"]


@st.composite
def models(draw, closed=False):
    """A model, its start, and the effect of each transition."""
    transitions, effects = {}, []
    for index in range(draw(st.integers(1, 6))):
        inputs = draw(SIDES.filter(len) if closed else SIDES)
        size = len(inputs) if closed else draw(st.integers(0 if inputs else 1, max(len(inputs), 1)))
        outputs = draw(st.lists(st.sampled_from(NAMES), min_size=size, max_size=size))
        x, y = draw(st.sampled_from(NAMES)), draw(st.sampled_from(NAMES))
        rate = draw(st.sampled_from(RATES)).format(k=draw(st.floats(0.01, 0.5)), x=x, y=y)
        arrow = f"{' + '.join(inputs)} -> {' + '.join(outputs)}"
        transitions[f"t{index}"] = ej.Transition(arrow, rate)
        effects.append([outputs.count(name) - inputs.count(name) for name in NAMES])
    initial = {name: draw(st.integers(0, 30) | st.just(2000)) for name in NAMES}
    return ej.Model(NAMES, {}, transitions), initial, np.array(effects)


def counts(result):
    return np.stack([result[name] for name in NAMES], axis=-1)


@given(models(closed=True), st.sampled_from(["direct", "next-reaction", "tau", "sde"]))
def test_closed_models_keep_their_total_and_stay_non_negative(case, method):
    model, initial, _ = case
    options = {"dt": 0.1} if method == "sde" else {}
    result = ej.simulate(model, initial, range(4), method=method, replicates=9, seed=1, **options)
    assert counts(result).min() >= 0
    np.testing.assert_allclose(counts(result).sum(axis=-1), sum(initial.values()), rtol=1e-12)


@given(models(), st.sampled_from(["direct", "next-reaction", "tau"]))
def test_incidence_accounts_for_every_change(case, method):
    model, initial, effects = case
    result = ej.simulate(model, initial, [0, 0.5, 0.51, 2], method=method, replicates=9, seed=1)
    firings = np.stack([result.incidence(name) for name in model.transitions], axis=-1)
    assert counts(result).min() >= 0
    np.testing.assert_array_equal(
        counts(result), counts(result)[:, :1] + firings.cumsum(1) @ effects
    )
    np.testing.assert_array_equal(result.n_events, firings.sum(axis=(1, 2)))


@given(models(), st.sampled_from(["direct", "next-reaction"]))
def test_the_event_log_replays_to_the_recorded_states(case, method):
    model, initial, effects = case
    arguments = {"method": method, "replicates": 4, "seed": 1, "threads": 1}
    logged = ej.simulate(model, initial, [0, 0.5, 1], events=True, **arguments).resume([2])
    np.testing.assert_array_equal(
        counts(logged), counts(ej.simulate(model, initial, logged.times, **arguments))
    )
    events = logged.events
    for replicate in range(4):
        own = events[events["replicate"] == replicate]
        path = np.vstack([list(initial.values()), effects[own["transition"].cat.codes]]).cumsum(0)
        assert own["time"].is_monotonic_increasing
        assert path.min() >= 0
        rows = np.searchsorted(own["time"], logged.times, side="right")
        np.testing.assert_array_equal(path[rows], counts(logged)[replicate])
