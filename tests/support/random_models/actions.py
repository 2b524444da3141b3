"""Random interventions, logs and resumptions. They are added after the transitions."""

from support.random_models.case import At, Resume, When, changes


def assignments(draft):
    source, target = draft.pair()
    if draft.settable and draft.chance(0.4):
        name = draft.choice(list(draft.settable))
        return {name: draft.settable[name]()}
    if draft.large:
        share = f"floor({draft.choice([0.25, 0.5])} * {source})"
        added = {target: f"{target} + {draft.level()}"}
        return draft.choice([{source: f"{source} - {share}", target: f"{target} + {share}"}, added])
    return draft.choice(
        [
            {source: 0},
            {source: f"{source} + {draft.randint(1, 3)}"},
            {source: draft.level()},
            {source: 0, target: f"{target} + {source}"},
            {source: target, target: source},
        ]
    )


def some_patches(draft):
    if draft.case.patches > 1 and draft.chance(0.5):
        return sorted(draft.sample(range(draft.case.patches), draft.case.patches - 1))
    return None


def _at(draft, time):
    return At(time, assignments(draft), patches=some_patches(draft))


def at(draft):
    draft.case.interventions.append(_at(draft, draft.moment()))


def replacement(draft):
    """Two Ats of one instant, of which the second undoes the count of the first."""
    time, name = draft.moment(), draft.choice(["I", draft.compartment()])
    draft.case.interventions += [At(time, {name: 0}), At(time, {name: f"{name} + {draft.level()}"})]


def stop(draft):
    time = max(draft.moment(), draft.moment())
    draft.case.interventions.append(At(time, draft.choice([{}, {"I": 0}]), stop=True))


def _condition_of_time(draft):
    time = draft.moment()
    return draft.choice([f"t >= {time}", f"t == {time}", "t % 2 == 0.5", "t % 2 >= 1"])


def some_when(draft):
    name, other = draft.pair()
    counts = draft.choice(
        [
            f"{name} {draft.choice(['>', '>=', '<', '==', '=='])} {draft.level()}",
            f"{name} == 0",
            f"{name} > 0",
            f"{name} > {other}",
        ]
    )
    time = _condition_of_time(draft)
    condition = draft.choice([counts, counts, counts, time, f"{counts} and {time}"])
    stops, at_start = draft.chance(0.1), draft.chance(0.8)
    return When(condition, assignments(draft), stops, some_patches(draft), at_start)


def when(draft):
    draft.case.interventions.append(some_when(draft))


def when_of_time(draft):
    action = When(_condition_of_time(draft), assignments(draft), patches=some_patches(draft))
    draft.case.interventions.append(action)
    draft.case.smooth = False


def when_once(draft):
    """It disarms itself, since noise would cross its level many times where the ODE does once."""
    name, armed = draft.compartment(), draft.parameter(1, "armed")
    steps = draft.case.transitions.values()
    skips = any(abs(changes(step.arrow).get(name, 0)) > 1 for step in steps)
    relation = draft.choice([">", ">=", "<"] + ["=="] * (not skips))
    condition = f"{name} {relation} {draft.level()} and {armed} > 0"
    draft.case.interventions.append(When(condition, {**assignments(draft), armed: 0}))
    draft.case.smooth = False


def extinction(draft):
    draft.case.extinction = draft.choice([["I"], ["I"], ["I", "R"]])


def resume(draft):
    case = draft.case
    time = min(max(draft.moment(), case.ticks[1]), case.ticks[-2])
    case.times = sorted({*case.times, time})
    names = draft.sample(list(draft.settable), min(len(draft.settable), draft.randint(0, 1)))
    added = draft.sample(
        [_at(draft, time), _at(draft, time), some_when(draft)], draft.randint(0, 3)
    )
    case.resume = Resume(time, {name: draft.settable[name]() for name in names}, added)
