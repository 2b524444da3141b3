"""Lays out parameters, initial counts and ages as the arrays that the core reads."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epijump import _core
from epijump._compile.net import Structure
from epijump._compile.records import InitialAges
from epijump._model.arrows import parse_arrow
from epijump._model.system import System, probability_name
from epijump._model.values import PerReplicate, Series, Value, is_labelled, is_pair_matrix
from epijump._support.checks import (
    COUNT_LIMIT,
    Floats,
    finite_array,
    shown,
    unknown,
    without_rounding_error,
)
from epijump._support.dates import refuse_without_calendar
from epijump._support.machine import require_memory
from epijump._support.times import is_date, is_duration

_PLAIN = Structure()


class Parameters(NamedTuple):
    table: Floats  # [replicate or 1, patch or 1, parameter]
    series: list[list[_core.Series]]
    structure: Structure


def _by_patch(system: System, what: str, value: Any, default: Any = None) -> Sequence[Any]:
    """One entry for each patch. Without a default, labelled values must name every patch."""
    places = system.places
    if places is None:
        raise ValueError(
            f"{what} has several values, {shown(value)}, but the model has no patches; "
            "for a sweep over replicates use PerReplicate(values)"
        )
    if isinstance(value, Mapping):
        if default is None:
            places.every_index(what, list(value))
        entries = [default] * places.count
        for label, entry in value.items():
            entries[places.index(what, label)] = entry
        return entries
    if len(value) != places.count:
        raise ValueError(f"{what} has {len(value)} values, but there are {places.count} patches")
    listed: Sequence[Any] = value
    return listed


def _column_order(system: System, what: str, value: PerReplicate | Series) -> list[int]:
    """For each patch, its column of the values."""
    positions: Any = range(value.values.shape[1])
    if value.patches is not None:
        _by_patch(system, f"each row of {what}", positions)
        positions = dict(zip(value.patches, positions, strict=True))
    return list(_by_patch(system, f"each row of {what}", positions))


def _column(system: System, what: str, value: Value, replicates: range, default: Any) -> Any:
    """Something that broadcasts to [replicate, patch]."""
    if isinstance(value, float):
        return value
    if isinstance(value, PerReplicate):
        rows = value.values[replicates.start : replicates.stop]
        if rows.ndim == 1:
            return rows[:, None]
        return rows[:, _column_order(system, what, value)]
    column = finite_array(what, _by_patch(system, what, value, default))
    if column.ndim != 1:
        raise ValueError(f"{what} must have one number for each patch, not shape {column.shape}")
    return column


def _table(columns: list[Any]) -> Floats:
    if all(type(column) is float for column in columns):
        return np.array([[columns]], dtype=float)
    shape = np.broadcast_shapes((1, 1), *map(np.shape, columns))
    require_memory("the sweep", 8 * shape[0] * shape[1] * len(columns), "Stream it with out=.")
    return np.stack([np.broadcast_to(column, shape) for column in columns], axis=-1)


def _series_by_patch(system: System, what: str, value: Value) -> list[Series] | None:
    """One for all patches or one for each, or None if the value does not change with time."""
    if isinstance(value, Series):
        if value.values.ndim == 1:
            return [value]
        columns = value.values.T[_column_order(system, what, value)]
        return [Series(value.times, each, value.interpolate, value.period) for each in columns]
    if not isinstance(value, tuple | Mapping):
        return None
    entries = _by_patch(system, what, value)
    if not any(isinstance(entry, Series) for entry in entries):
        return None
    return [each if isinstance(each, Series) else Series([0], [each]) for each in entries]


def _core_series(what: str, series: Series) -> _core.Series:
    cache = series._cache()
    if "core" not in cache:
        if isinstance(series.times, tuple):
            refuse_without_calendar(f"the first time in the Series of {what}", series.times[0])
        linear = series.interpolate == "linear"
        cache["core"] = _core.Series(series.times, series.values, linear, series.period or 0)
    made: _core.Series = cache["core"]
    return made


def _check_probabilities(what: str, values: Any) -> None:
    low, high = np.min(values), np.max(values)
    if low < 0 or high > 1:
        raise ValueError(
            f"{what} is a probability, so it must be from 0 to 1, not {low if low < 0 else high:g}"
        )


def _pair_matrix(system: System, name: str, value: Any, users: list[str]) -> bytes:
    what = f"parameter {name!r}"
    if not users:
        raise ValueError(f"{what} is a matrix, which only the probability of an Infection can be")
    rows = [_by_patch(system, f"each row of {what}", row) for row in _by_patch(system, what, value)]
    matrix = finite_array(what, rows)
    _check_probabilities(what, matrix)
    return matrix.tobytes()


def lay_out_parameters(
    system: System, values: Mapping[str, Value], replicates: range
) -> Parameters:
    columns: list[Any] = []
    series, kinds, pairs = [], [], []
    probabilities: dict[str, list[str]] = {}
    for name, infection in system.infections.items():
        holder = infection.probability
        key = holder.strip() if isinstance(holder, str) else probability_name(name)
        probabilities.setdefault(key, []).append(name)
    for name, value in values.items():
        if type(value) is float and name not in probabilities:
            columns.append(value)
            continue
        what = f"parameter {name!r}"
        if is_pair_matrix(value):
            users = probabilities.get(name, [])
            matrix = _pair_matrix(system, name, value, users)
            pairs += [(user, matrix) for user in users]
            columns.append(0.0)
        elif (each_patch := _series_by_patch(system, what, value)) is not None:
            series.append([_core_series(what, each) for each in each_patch])
            kinds.append((name, any(each.interpolate == "linear" for each in each_patch)))
            columns.append(0.0)
            if name in probabilities:
                _check_probabilities(what, np.concatenate([each.values for each in each_patch]))
        else:
            columns.append(_column(system, what, value, replicates, None))
            if name in probabilities:
                _check_probabilities(what, columns[-1])
    structure = Structure(tuple(kinds), tuple(pairs)) if kinds or pairs else _PLAIN
    return Parameters(_table(columns), series, structure)


def parameters_at(
    system: System, values: Mapping[str, Value], replicates: range, time: float
) -> dict[str, Floats]:
    """Each as [replicate or 1, patch or 1]. A Series has its value at `time`."""
    found = {}
    for name, value in values.items():
        table, series, _ = lay_out_parameters(system, {name: value}, replicates)
        followed = [[each.value_at(time) for each in by_patch] for by_patch in series]
        found[name] = np.array(followed) if followed else table[:, :, 0]
    return found


def _checked_count(name: str, column: Any, whole: bool) -> Any:
    if type(column) is float and 0 <= column < COUNT_LIMIT and (column.is_integer() or not whole):
        return column
    counts = np.asarray(without_rounding_error(column))
    if not whole:  # a fraction is kept to the last bit, unless rounding made it negative
        counts = np.where(np.less(column, 0), counts, column)
    for wrong, rule in (
        (counts < 0, "must not be negative"),
        (counts >= COUNT_LIMIT, "must be below 2**53"),
        (
            (counts != np.floor(counts)) & whole,
            'must be a whole number (only methods "ode" and "sde" take fractions)',
        ),
    ):
        if wrong.any():
            raise ValueError(
                f"the initial count of {name} {rule}, but it is {counts[wrong][0]:.15g}"
            )
    return counts if counts.ndim else float(counts)


def lay_out_counts(
    system: System, initial: Mapping[str, Value], replicates: range, whole: bool
) -> Floats:
    columns = []
    for name in system.model.compartments:
        value = initial.get(name, 0.0)
        if type(value) is not float:
            if isinstance(value, Series):
                raise ValueError(f"the initial count of {name} cannot be a Series; give a number")
            value = _column(system, f"the initial count of {name}", value, replicates, 0.0)
        columns.append(_checked_count(name, value, whole))
    total = sum(columns)
    if (total if type(total) is float else np.max(total)) >= COUNT_LIMIT:
        raise ValueError("the initial counts must add up to less than 2**53")
    return _table(columns)


def checked_ages(system: System, ages: Any) -> dict[str, dict[int, Floats]]:
    """For each compartment and patch position, one age for all or one for each individual."""
    if not isinstance(ages, Mapping):
        raise TypeError(f'ages must be a dict such as {{"E": [0.5, 2.0]}}, not {shown(ages)}')
    if not ages:
        return {}
    delayed = [
        source
        for each in system.model.transitions.values()
        if getattr(each, "delay", None)
        for source in parse_arrow(each.arrow)[0]
    ]
    checked: dict[str, dict[int, Floats]] = {}
    for name, given in ages.items():
        what = f"the ages of {name}"
        if name not in delayed:
            raise ValueError("in ages: " + unknown("compartment with a delay", name, delayed))
        if system.places is None or np.isscalar(given) or is_duration(given) or is_date(given):
            given = [given] * system.patch_count
        elif isinstance(given, Mapping) or is_labelled(given):
            given = _by_patch(system, what, dict(given), 0.0)
        else:
            given = _by_patch(system, what, list(given))
        checked[name] = {
            patch: finite_array(what, each, durations=True) for patch, each in enumerate(given)
        }
        for each in checked[name].values():
            if each.ndim > 1 or (each < 0).any():
                raise ValueError(f"{what} must be a number or a list, none negative: {shown(each)}")
    return checked


def lay_out_ages(
    system: System, ages: Mapping[str, Mapping[int, Floats]], counts: Floats
) -> list[InitialAges]:
    laid_out = []
    for name, by_patch in ages.items():
        slot = system.model.compartments.index(name)
        for patch, each in by_patch.items():
            present = counts[:, min(patch, counts.shape[1] - 1), slot]
            if each.ndim == 1 and (present != each.size).any():
                raise ValueError(
                    f"there are {each.size} ages for {name}, but it starts with "
                    f"{present[present != each.size][0]:g} individuals; give one each, or one"
                )
            if each.size:
                laid_out.append(InitialAges(slot, patch, each.ravel()))
    return laid_out
