"""Random reports in any calendar, layout and container, with a likelihood worked out by hand."""

import datetime
import itertools
import random
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import epijump as ej

DAY = datetime.timedelta(1)
SHARES = {"cases": 1.0, "deaths": 0.3}
GROWTH = 1e-2  # of the rate with time, so that a report that is a day out changes the likelihood


class Calendar(NamedTuple):
    spans: list  # each is (begin, end), as dates or numbers
    spellings: list  # each gives a span's cells by heading, and has the arguments that it needs
    labelled: bool = True  # so that rows may be absent


def _steps(first, step, count):
    return [(first + step * n, first + step * (n + 1)) for n in range(count)]


def _months(year, month, length, count):
    firsts = [divmod(month - 1 + length * n, 12) for n in range(count + 1)]
    return list(itertools.pairwise(datetime.date(year + y, m + 1, 1) for y, m in firsts))


def _week_number(begin):
    """In both calendars a week belongs to the year of its fourth day."""
    fourth = begin + 3 * DAY
    return fourth.year, (fourth.timetuple().tm_yday - 1) // 7 + 1


def _dated_spellings():
    return [
        (lambda a, b: {"date": pd.Interval(pd.Timestamp(a), pd.Timestamp(b))}, {}),
        (lambda a, b: {"week_start": a.isoformat()}, {"dated": "first day"}),
        (lambda a, b: {"date": pd.Timestamp(a)}, {"dated": "first day"}),
        (lambda a, b: {"ending": b - DAY}, {"dated": "last day"}),
        (
            lambda a, b: {"date": f"{b - DAY:%d/%m/%Y}"},
            {"dated": "last day", "date_format": "%d/%m/%Y"},
        ),
        (lambda a, b: {"period": f"{a}/{b - DAY}"}, {}),
    ]


def _weeks(rng, count, weeks):
    day = datetime.date(rng.randint(2014, 2027), 12, rng.randint(1, 25))
    first = day - DAY * ((day.weekday() + (weeks == "mmwr")) % 7)
    named = {"weeks": weeks}
    frequency = "W-SAT" if weeks == "mmwr" else "W-SUN"
    spellings = [
        (lambda a, b: {"week": "{}-W{:02}".format(*_week_number(a))}, named),
        (lambda a, b: {"year_week": "{}-{:02}".format(*_week_number(a))}, named),
        (lambda a, b: {"epiweek": int("{}{:02}".format(*_week_number(a)))}, named),
        (lambda a, b: dict(zip(("YEAR", "WEEK"), _week_number(a), strict=True)), named),
        (
            lambda a, b: {"when": "{1}/{0}".format(*_week_number(a))},
            {**named, "date_format": "%V/%G"},
        ),
        (lambda a, b: {"week": pd.Period(a, frequency)}, {}),
    ]
    return Calendar(_steps(first, 7 * DAY, count), spellings + _dated_spellings())


def _calendar(rng, count):
    year, kind = rng.randint(2014, 2027), rng.randrange(8)
    if kind < 2:
        return _weeks(rng, count, ("iso", "mmwr")[kind])
    if kind == 2:
        spellings = [
            (lambda a, b: {"month": f"{a:%Y-%m}"}, {}),
            (lambda a, b: {"month": int(f"{a:%Y%m}")}, {}),
            (lambda a, b: {"reported": f"{a:%B %Y}"}, {}),
            (lambda a, b: {"year": a.year, "month": a.month}, {}),
            (lambda a, b: {"year": a.year, "month": f"{a:%b}"}, {}),
            (lambda a, b: {"month": pd.Period(a, "M")}, {}),
        ]
        return Calendar(_months(year, rng.randint(1, 12), 1, count), spellings + _dated_spellings())
    if kind == 3:
        spellings = [
            (lambda a, b: {"quarter": f"{a.year}-Q{a.month // 3 + 1}"}, {}),
            (lambda a, b: {"year": a.year, "quarter": a.month // 3 + 1}, {}),
            (lambda a, b: {"date": pd.Period(a, "Q")}, {}),
        ]
        return Calendar(
            _months(year, rng.choice([1, 10]), 3, count), spellings + _dated_spellings()
        )
    if kind == 4:
        spellings = [
            (lambda a, b: {"year": a.year}, {}),
            (lambda a, b: {"year": pd.Period(a, "Y")}, {}),
        ]
        return Calendar(_months(year, 1, 12, count), spellings + _dated_spellings())
    if kind == 5:
        spellings = [
            (lambda a, b: {"date": pd.Timestamp(b)}, {}),
            (lambda a, b: {"date": b}, {}),
            (lambda a, b: {"date": int(f"{b:%Y%m%d}")}, {}),
            (lambda a, b: {"reported": f"{b:%d %b %Y}"}, {}),
            (lambda a, b: {"year": b.year, "month": b.month, "day": b.day}, {}),
        ]
        first = datetime.date(year, 12, rng.randint(2, 30))
        return Calendar(_steps(first, rng.choice([1, 7]) * DAY, count), spellings, False)
    spans = _steps(rng.choice([0, 3]), rng.choice([1, 7, 0.25]), count)
    if kind == 6:
        return Calendar(
            spans, [(lambda a, b: {"time": b}, {}), (lambda a, b: {"Day": b}, {})], False
        )
    return Calendar(spans, [(lambda a, b: {"time": pd.Interval(float(a), float(b))}, {})])


def _axes(rng):
    """The labels of each, the outer first."""
    numbers = rng.sample(range(3), 3)
    return rng.choice(
        [
            {},
            {"town": ["Leeds", "Hull", "St Ives"]},
            {"district": numbers},
            {"region": ["North", "South"], "age": ["0-4", "65+"]},
            {"region": numbers, "age": rng.sample(range(2), 2)},
        ]
    )


def _model(axes, names, rates):
    model = ej.Model(
        ["X"],
        {"r": 1},
        {"new": ej.Transition("-> X", f"r * (1 + {GROWTH} * t)")},
        observations={name: ej.Poisson(f"{SHARES[name]} * new") for name in names},
    )
    for axis, labels in reversed(axes.items()):
        model = ej.Metapopulation(model, labels, axis=axis)
    return model, {"r": np.reshape(rates, [len(labels) for labels in axes.values()]).tolist()}


def _laid_out(rng, long, clock, keys):
    """`long` has a column "variable" and a column "value"."""
    layout = rng.choice(["long", "by observation", "wide"])
    if layout == "long":
        long = long.rename(columns={"variable": rng.choice(["variable", "indicator", "what"])})
        return long[rng.sample(list(long), long.shape[1])], layout
    across = ["variable", *(rng.sample(keys, len(keys)) if layout == "wide" else ())]
    down = [*clock, *(key for key in keys if key not in across)]
    table = long.pivot(index=down, columns=across, values="value")
    rows = long[down].drop_duplicates()
    table = table.reindex(pd.MultiIndex.from_frame(rows) if len(down) > 1 else rows[down[0]])
    table = table.iloc[:, rng.sample(range(table.shape[1]), table.shape[1])]
    return (table if len(across) > 1 else table.rename_axis(columns=None).reset_index()), layout


def _contained(rng, table, clock, folder):
    container = rng.choice(
        ["pandas", "pandas", "numpy_nullable", "pyarrow", "text", "file", "file"]
    )
    flat = clock[0] in table.columns
    if flat and rng.random() < 0.5:
        table = table.set_index(clock)
    elif flat and rng.random() < 0.5:  # an index that only names the rows
        table = table.set_axis(rng.sample(range(2 * len(table)), len(table)))
    if container == "file" and not (table.columns.nlevels > 1 and table.index.nlevels > 1):
        path = folder / "reports.csv"
        named = table.index.names[0] is not None
        table.to_csv(path, index=named or rng.random() < 0.5, sep=rng.choice(",;\t"))
        return path, container
    if container == "text":
        return table.astype(str), container
    if container in ("numpy_nullable", "pyarrow"):
        return table.convert_dtypes(dtype_backend=container), container
    return table, "pandas"


class Case(NamedTuple):
    model: object
    data: object  # a path or a table
    reader: dict  # what read_data needs
    options: dict  # for log_likelihood
    truth: float
    in_order: bool
    kinds: tuple


def random_reports(seed, folder):
    rng = random.Random(seed)
    calendar, axes = _calendar(rng, rng.randint(4, 7)), _axes(rng)
    spell, reader = rng.choice(calendar.spellings)
    names, patches = list(SHARES)[: rng.randint(1, 2)], list(itertools.product(*axes.values()))
    spans, zero = list(calendar.spans), calendar.spans[0][0]
    if calendar.labelled and rng.random() < 0.6:
        del spans[2 : rng.randint(3, len(spans) - 1)]
    dated = isinstance(zero, datetime.date)
    rates = [rng.uniform(1, 9) for _ in patches]
    rows, truth = [], 0
    for span, (patch, rate), name in itertools.product(
        spans, zip(patches, rates, strict=True), names
    ):
        begin, end = ((edge - zero) / DAY if dated else edge for edge in span)
        mean = SHARES[name] * rate * (end - begin) * (1 + GROWTH * (begin + end) / 2)
        value = np.nan if span == spans[-1] and rng.random() < 0.2 else round(mean * 1.1)
        truth += 0 if np.isnan(value) else stats.poisson.logpmf(value, mean)
        rows.append(
            {
                **spell(*span),
                **dict(zip(axes, patch, strict=True)),
                "variable": name,
                "value": value,
            }
        )
    order = rng.choice(["as is", "as is", "reversed", "by patch", "shuffled"])
    if order == "by patch":
        rows.sort(key=lambda row: str([row[key] for key in (*axes, "variable")]))
    rows = {"reversed": rows[::-1], "shuffled": rng.sample(rows, len(rows))}.get(order, rows)
    clock = list(spell(*spans[0]))
    table, layout = _laid_out(rng, pd.DataFrame(rows), clock, list(axes))
    data, container = _contained(rng, table, clock, folder)
    model, parameters = _model(axes, names, rates)
    start = zero if clock == ["year"] or rng.random() < 0.5 else None
    options = {"start": start, "parameters": parameters, "method": "ode", "threads": 1}
    return Case(model, data, reader, options, truth, order != "shuffled", (layout, container))
