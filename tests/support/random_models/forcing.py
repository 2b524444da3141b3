"""Random factors that vary with time. Each function returns the name of one."""

from support.random_models.case import Series


def _factor(draft, stem, formula, ceiling):
    name = draft.define(stem, formula)
    draft.case.ceilings[name] = ceiling
    return name


def season(draft):
    amplitude = draft.parameter(draft.by_patch(lambda: draft.choice([0, 0.3, 0.8, 1])), "amp")
    period, phase = draft.choice([0.25, 1, 1, 3, 6]), draft.choice([0, draft.number(0, 1)])
    wave = f"{draft.choice(['cos', 'sin'])}(2 * pi * (t - {phase}) / {period})"
    return _factor(draft, "season", f"1 + {amplitude} * {wave}", 2)


def pulse(draft):
    centre = draft.choice([draft.moment(), draft.start + draft.number(0.5, 5.5)])
    width = draft.choice([0.03125, 0.125, 0.5])
    height, away = min(0.5 / width, 8), f"(t - {centre}) / {width}"
    shape = draft.choice(
        [
            f"exp(-({away}) ** 2)",
            f"max(0, 1 - abs({away}))",
            f"max(0, 1 - ({away}) ** 2)",
            f"1 / (1 + ({away}) ** 4)",
            f"where({centre - width} <= t < {centre + width}, 1, 0)",
        ]
    )
    draft.case.breaks += [centre + k * width for k in (-4, -1, 0, 1, 4)]
    base = draft.choice([0, 0, 0.5])
    return _factor(draft, "pulse", f"{base} + {height} * {shape}", base + height)


def terms(draft):
    formula = draft.choice(["t % 2 < 1.5", "floor(t) % 2", "t % 1", "max(0, sin(pi * t))"])
    return _factor(draft, "term", formula, 1)


def knots(draft, value, interpolate="step"):
    if draft.chance(0.25):
        return Series([0, 0.5, 1.5], [value() for _ in range(3)], interpolate, draft.choice([2, 3]))
    times = sorted({draft.start + draft.choice([-1, 0, 1]), *(draft.moment() for _ in range(3))})
    return Series(times, [value() for _ in times], interpolate)


def series(draft):
    def value():
        return draft.choice([0, draft.number(0.2, 2), draft.number(0.2, 2)])

    interpolate = draft.choice(["step", "linear"])
    name = draft.parameter(draft.by_patch(lambda: knots(draft, value, interpolate)), "data")
    if interpolate == "linear":
        draft.case.ceilings[name] = 2
    draft.settable[name] = value
    return name


def coefficient(draft, low, high):
    """A formula for a number in about this range, which may vary with time and patch."""
    constant = draft.setting(lambda: draft.number(low, high))
    if draft.pace != 1:
        constant = f"{draft.pace} * {constant}"
    if draft.chance(draft.pace / 2):
        return constant
    return f"{constant} * {draft.choice([season, pulse, pulse, terms, series, series])(draft)}"
