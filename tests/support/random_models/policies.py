"""Random measures that last, repeats, moves by share and recorded movements."""

from support.random_models import actions, forcing
from support.random_models.case import At, Movements, Resume, When


def gauge(draft):
    """A parameter that shows in the counts even where no rate reads it."""
    if draft.chance(0.5):
        name = forcing.series(draft)
    else:
        name = draft.setting(lambda: draft.number(0.2, 2))
    reading = {draft.compartment(): f"floor(8 * {name} + 0.0137)"}
    draft.case.interventions.append(At(draft.start, reading, every=draft.choice([0.5, 1])))


def _formulas(draft):
    """They stay within the range of the parameter, on which the ceilings of rates rely."""
    formulas = {}
    for name in draft.sample(list(draft.settable), min(len(draft.settable), draft.randint(1, 2))):
        value = draft.settable[name]()
        choices = [value, f"{name} / 2", f"min({name}, {value})", f"max({name}, {value})"]
        choices.append(f"where(t > {draft.moment()}, {value}, {name} / 2)")
        if not draft.large:
            choices.append(f"where(I > {draft.level()}, {value}, {name})")
        formulas[name] = draft.choice(choices)
    return formulas


def _every(draft):
    return draft.duration() if draft.chance(0.4) else None


def _measure(draft, time):
    lasting = {"duration": draft.duration(), "every": _every(draft)}
    return At(time, _formulas(draft), patches=actions.some_patches(draft), **lasting)


def _triggered(draft):
    action = actions.some_when(draft)
    return When(
        action.condition, _formulas(draft), False, action.patches, duration=draft.duration()
    )


def measure(draft):
    if draft.settable:
        draft.case.interventions.append(_measure(draft, draft.moment()))


def triggered_measure(draft):
    draft.case.interventions.append(_triggered(draft))


def lasting_change(draft):
    if draft.settable:
        name = draft.choice(list(draft.settable))
        draft.case.interventions.append(At(draft.moment(), {name: f"{name} / 2"}))


def measure_on_resume(draft):
    actions.resume(draft)
    leg = draft.case.resume
    added = [_measure(draft, leg.time), _triggered(draft)] if draft.settable else []
    draft.case.resume = Resume(leg.time, leg.parameters, draft.sample(added, len(added) // 2))


def _move(draft, shares):
    (source, target), other = draft.pair(), draft.compartment()
    move = {f"{source} -> {target}": draft.choice(shares)}
    if draft.chance(0.5):
        move[f"{target} -> {other if other != target else ''}"] = draft.choice(shares)
    if move[f"{source} -> {target}"] != 1 and draft.chance(0.5):
        move[f"{source} ->"] = shares[0]
    before = {source: f"{source} + {draft.level()}"} if draft.chance(0.3) else {}
    action = At(draft.moment(), before, patches=actions.some_patches(draft), move=move)
    action.every = _every(draft)
    draft.case.interventions.append(action)


def move(draft):
    _move(draft, [0.2, 0.5, 1, "0.7 * I / (1 + N)"])


def certain_move(draft):
    _move(draft, [0, 1, 1, 1])


def _movements(draft, certain):
    case, rows = draft.case, []
    for _ in range(draft.randint(1, 4) * (case.patches > 1)):
        time, (origin, destination) = draft.moment(), draft.sample(range(case.patches), 2)
        name, count, share = draft.choice([None, draft.compartment()]), None, None
        if certain or draft.large or rows or draft.chance(0.3):
            share = 1 if certain else draft.choice([0.3, 0.5])
        else:  # there must be enough, so this row comes first of its time
            count, added = draft.randint(1, 3), name or "R"
            case.interventions.append(At(time, {added: f"{added} + {count}"}, patches=[origin]))
        rows.append((time, origin, destination, count, share, name))
    if rows:
        case.interventions.append(Movements(rows))


def movements(draft):
    _movements(draft, certain=False)


def certain_movements(draft):
    _movements(draft, certain=True)
