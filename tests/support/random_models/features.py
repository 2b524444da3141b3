"""Random parts of a model. Each function adds one to a draft."""

from support.random_models.case import Delay, Infection, SeasonalHazard, Series, Transition
from support.random_models.forcing import coefficient, knots


def slow_pace(draft):
    """Counts then hardly change, so only the forcing can keep a step short."""
    draft.pace = 0.002


# Coupling


def coupling(draft):
    if draft.case.patches == 1 or draft.chance(0.1):
        return
    if draft.chance(0.5):
        draft.case.coupling["contacts"] = draft.matrix(draft.case.patches, 1)
    else:
        draft.case.coupling["visits"] = draft.visits(draft.case.patches)


def moves(draft):
    if draft.case.patches > 1:
        for name in draft.pair():
            draft.case.moves[name] = draft.matrix(draft.case.patches, 0.4)


# Rates


def infection(draft):
    couplings = draft.case.coupling | draft.case.inner_coupling
    if not couplings and draft.chance(0.5):
        force = draft.define("force", f"{coefficient(draft, 0.5, 1.5)} * I / N")
        draft.add("case", Transition(draft.choice(["S -> I", "S + I -> 2 I"]), f"{force} * S"))
        return
    infectious = draft.choice(["I", "I", "I + 0.5 * R"])
    step = Infection(draft.choice(["S -> I", "S -> I", "S -> R"]), infectious, "")
    step.contact_rate = coefficient(draft, 0.5, 1.5)
    if "contacts" not in couplings and draft.chance(0.4):
        step.probability = draft.number(0.3, 0.8)
    if draft.chance(0.2):
        step.susceptibility = draft.setting(lambda: draft.number(0.5, 1))
    draft.add("case", step)


def spillover(draft):
    """One patch has seasons and nobody infectious, and is infected from the others."""
    case = draft.case
    if not case.coupling:
        infection(draft)
        return
    case.initial["I"][-1] = 0
    amplitude = draft.parameter([0] * (case.patches - 1) + [1], "amp")
    wave = draft.define("season", f"1 + {amplitude} * cos(2 * pi * t / {draft.choice([0.5, 1])})")
    case.ceilings[wave] = 2
    draft.add("spill", Infection("S -> R", "I", f"{draft.pace} * {wave}"))


def remainder(draft):
    """A rate that is a difference, and decays to zero."""
    case = draft.case
    name = draft.name("B")
    case.compartments.append(name)
    case.initial[name] = [0] * case.patches
    spare = draft.define("spare", f"size - {name}")
    draft.add("fill", Transition(f"-> {name}", f"{draft.number(1, 8)} * {spare}"))


def progression(draft):
    source, target = draft.pair()
    rate = f"{coefficient(draft, 0.1, 0.8)} * {source}"
    draft.add("step", Transition(f"{source} -> {target}", rate))


def seasonal_hazard(draft):
    source, target = draft.pair()
    hazard = SeasonalHazard(f"0.4 * {source}", draft.choice([0.5, 1]), draft.number(0, 1), 2)
    draft.add("wave", Transition(f"{source} -> {target}", hazard))


def timed_guard(draft):
    source, target = draft.pair()
    guard = f"t {draft.choice(['<', '>='])} {draft.moment()}"
    draft.add("timed", Transition(f"{source} -> {target}", f"0.5 * {source}", when=guard))


def imports(draft):
    rate = f"{coefficient(draft, 0.02, 0.15)} * size"
    draft.add("import", Transition(f"-> {draft.compartment()}", rate))


def births_and_deaths(draft):
    draft.add("birth", Transition("-> S", f"{coefficient(draft, 0.02, 0.1)} * N"))
    name = draft.compartment()
    draft.add("death", Transition(f"{name} ->", f"{draft.number(0.05, 0.3)} * {name}"))


def uncounted_dead(draft):
    case = draft.case
    if "D" not in case.compartments:
        case.definitions["N"] = " + ".join(case.compartments)
        case.compartments.append("D")
        case.initial["D"] = [0] * case.patches
        draft.add("fatal", Transition("I -> D", f"{draft.number(0.05, 0.3)} * I"))


def pairs(draft):
    source, target = draft.pair()
    rate = f"{draft.number(0.1, 0.4)} * {source} ** 2 / size"
    draft.add("join", Transition(f"2 {source} -> {target}", rate))


def saturation(draft):
    source, target = draft.pair()
    rate = f"{coefficient(draft, 0.1, 0.3)} * size * {source} / (0.2 * size + {source})"
    draft.add("treat", Transition(f"{source} -> {target}", rate))


# Rates that come to rest on a boundary. No transition waits on two boundaries at once: the large
# population limit of that depends on the joint law of two queues, which no ODE knows.


def drain(draft):
    source, target = draft.pair()
    rate = f"{coefficient(draft, 0.05, 0.4)} * size"
    guard = draft.choice([None, None, f"{source} > 0"])
    draft.add("dose", Transition(f"{source} -> {target}", rate, when=guard))
    draft.case.smooth = False


def capacity(draft):
    source, target = draft.pair()
    rate, level = f"{coefficient(draft, 0.3, 1.5)} * {source}", draft.level()
    guard = draft.choice(
        [
            f"{target} < {level}",
            f"{target} <= {level}",
            f"{source} > {level}",
            f"{target} < 0.3 * N",
            f"{target} < 0.05 * size * (t - {draft.start})",
        ]
    )
    if draft.chance(0.3) and "(t" not in guard:
        rate, guard = f"where({guard}, {rate}, 0)", None
    draft.add("admit", Transition(f"{source} -> {target}", rate, when=guard))
    draft.add("leave", Transition(f"{target} -> {source}", f"{draft.number(0.1, 0.4)} * {target}"))
    draft.case.smooth = False


# Delays and immediate transitions


def _switch(draft):
    """A parameter that is 0 or 1."""

    def value():
        return draft.randint(0, 1)

    return draft.setting(value) if draft.chance(0.6) else draft.parameter(knots(draft, value))


def _guard(draft, target):
    kind = draft.randrange(3)
    if kind == 0:
        return f"{target} < {draft.level()}"
    return f"{_switch(draft)} == 1" if kind == 1 else f"t >= {draft.moment()}"


def _delayed(draft, delay):
    """`delay` makes the law from its time scale, which is a number or a parameter."""
    busy = {step.arrow.split()[0] for step in draft.case.transitions.values() if step.delay}
    source, target = draft.pair()
    if source in busy:  # competing delays are wanted, but not most of the time
        source, target = draft.pair()
    arrow = draft.choice([f"{source} -> {target}"] * 6 + [f"{source} ->", f"{source} -> {source}"])
    # The manual does not say what a new argument does to a clock that has run out and waits.
    scale, guard, kind = draft.duration(), None, draft.randrange(5)
    if kind == 0:
        scale = draft.setting(draft.duration)
    elif kind == 1:
        scale = draft.parameter(knots(draft, draft.duration))
    elif kind == 2:
        guard = _guard(draft, target)
    draft.add("wait", Transition(arrow, delay=delay(scale), when=guard))
    if draft.chance(0.2):
        draft.case.ages[source] = draft.choice([0.5, 1, 2])


def closing_door(draft):
    """A Series shuts a guard just as the first clocks run out."""
    source, target = draft.pair()
    stay = draft.duration()
    door = draft.parameter(Series([draft.start, draft.start + stay], [1, 0]))
    delay = Delay("Fixed", (stay,))
    draft.add("wait", Transition(f"{source} -> {target}", delay=delay, when=f"{door} == 1"))


def fixed_delay(draft):
    _delayed(draft, lambda scale: Delay("Fixed", (scale,)))


def random_delay(draft):
    def delay(scale):
        return draft.choice(
            [
                Delay("Exponential", (f"1 / {scale}",)),
                Delay("Gamma", (draft.choice([0.7, 2, 3]), f"{scale} / 2")),
                Delay("Weibull", (draft.choice([0.8, 2]), scale)),
                Delay("LogNormal", (f"{scale} / 3", 0.5)),
                Delay("Uniform", (f"{scale} / 2", f"{scale} * 1.5")),
                Delay("Empirical", ((0.75, 1.25, 2.25),)),
                SeasonalHazard(0.6, 0.8, 0.25, 2),
            ]
        )

    _delayed(draft, delay)


def _downhill(draft):
    """A pair in the order of the compartments, so that immediate transitions cannot loop."""
    return sorted(draft.pair(), key=draft.compartments.index)


def immediate(draft):
    source, target = _downhill(draft)
    step = Transition(f"{draft.choice(['', '', '2 '])}{source} -> {target}", weight="1")
    if draft.chance(0.4):
        step.weight = _switch(draft)
    elif draft.chance(0.7):
        step.when = draft.choice([f"{target} < {draft.level()}", f"{source} > {draft.level()}"])
    draft.add("now", step)


def branching(draft):
    source, share = draft.choice("SI"), draft.setting(lambda: draft.choice([0, 0.3, 0.6, 1]))
    guard = f"{source} > {draft.level()}"
    draft.add("mild", Transition(f"{source} -> R", weight=f"1 - {share}", when=guard))
    draft.add("grave", Transition(f"{source} ->", weight=share, when=guard))
