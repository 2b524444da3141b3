"""Random uses of total() and cumulative(), and delays that can run as stages."""

from support.random_models import actions
from support.random_models.case import At, Delay, Resume, Transition, When


def _counted(draft):
    """A count, or the firings of a transition whose past a resumption could add up."""
    rated = [
        name for name, step in draft.case.transitions.items() if not (step.delay or step.weight)
    ]
    return (
        f"cumulative({draft.choice(rated)})" if rated and draft.chance(0.4) else draft.compartment()
    )


def _sum(draft):
    name = draft.compartment()
    summand = draft.choice([_counted(draft)] * 3 + [f"{name} + {draft.compartment()}"])
    if not draft.large and draft.chance(0.15):
        summand = f"{name} > 1"
    axis = draft.choice(["", ", 'age'", ", 'patch'"]) if draft.case.inner else ""
    return draft.choice([f"total({summand}{axis})"] * 4 + [_counted(draft)])


def _level(draft):
    return draft.setting(draft.level) if not draft.large and draft.chance(0.4) else draft.level()


def _assignments(draft):
    name = draft.compartment()
    if draft.chance(0.5):
        return {name: f"min({_sum(draft)}, {draft.level()})"}
    return actions.assignments(draft)


def _when(draft):
    relation = draft.choice([">", ">=", "<", "=="])
    other = draft.choice([_level(draft)] * 3 + [f"2 * {draft.compartment()}"])
    condition = f"{_sum(draft)} {relation} {other}"
    patches = actions.some_patches(draft) if draft.chance(0.3) else None
    return When(condition, _assignments(draft), draft.chance(0.1), patches, draft.chance(0.8))


def trigger(draft):
    draft.case.interventions.append(_when(draft))


def trigger_once(draft):
    armed, relation = draft.parameter(1, "armed"), draft.choice([">", ">=", "<"])
    condition = f"{_sum(draft)} {relation} {draft.level()} and {armed} > 0"
    draft.case.interventions.append(When(condition, {**_assignments(draft), armed: 0}))
    draft.case.smooth = False


def trigger_on_resume(draft):
    actions.resume(draft)
    leg = draft.case.resume
    draft.case.resume = Resume(leg.time, leg.parameters, [_when(draft)])


def reading(draft):
    name = draft.compartment()
    value = f"floor(min({_sum(draft)}, size) / 2)"
    draft.case.interventions.append(
        At(draft.moment(), {name: value}, patches=actions.some_patches(draft))
    )


def feedback(draft):
    source, target = draft.pair()
    rate = f"{draft.number(0.3, 1)} * {source} * size / (size + 3 * {_sum(draft)})"
    draft.add("feedback", Transition(f"{source} -> {target}", rate))


def capacity(draft):
    source, target = draft.pair()
    axis = draft.choice(["", ", 'age'"]) if draft.case.inner else ""
    guard = f"total({target}{axis}) < {_level(draft)}"
    guard = draft.choice([guard, guard, f"{_sum(draft)} > {_level(draft)}"])
    draft.add("admit", Transition(f"{source} -> {target}", f"0.9 * {source}", when=guard))
    draft.add("leave", Transition(f"{target} -> {source}", f"{draft.number(0.1, 0.4)} * {target}"))
    draft.case.smooth = False


def gate(draft):
    """Clocks and immediate transitions that wait for a total."""
    source, target = sorted(draft.pair(), key=draft.compartments.index)
    guard = f"total({draft.compartment()}) {draft.choice(['<', '>'])} {draft.level()}"
    how = draft.choice([{"weight": "1"}, {"delay": Delay("Uniform", (0.3, 2))}])
    draft.add("gate", Transition(f"{source} -> {target}", when=guard, **how))


def stages(draft):
    source, target = draft.pair()
    shape, scale = draft.randint(1, 3), draft.parameter(draft.number(0.3, 1.2))
    delay = draft.choice([Delay("Gamma", (shape, scale))] * 3 + [Delay("Exponential", (scale,))])
    draft.add(
        "wait", Transition(f"{source} -> {draft.choice([target] * 4 + [source])}", delay=delay)
    )
