"""Random layers of contacts, and a second axis."""

from support.random_models.forcing import series


def _weight(draft):
    if draft.chance(0.5):
        return series(draft)
    return draft.setting(lambda: draft.choice([0, draft.number(0.2, 2), draft.number(0.2, 2)]))


def _layers(draft, size):
    return {_weight(draft): draft.matrix(size, 0.8) for _ in range(draft.randint(1, 3))}


def layers(draft):
    if draft.case.patches > 1:
        draft.case.coupling["contacts"] = _layers(draft, draft.case.patches)


def two_axes(draft):
    case = draft.case
    if case.patches == 1:
        return
    splits = [inner for inner in range(2, case.patches) if case.patches % inner == 0]
    case.inner = draft.choice(splits or [1, case.patches])
    visited = draft.choice([0, 0, 1, None])
    for axis, coupling in enumerate((case.coupling, case.inner_coupling)):
        size = case.shape[axis]
        if axis == visited:
            coupling["visits"] = draft.visits(size)
        elif draft.chance(0.85):
            coupling["contacts"] = (
                _layers(draft, size) if draft.chance(0.7) else draft.matrix(size, 1)
            )


def moves_on_axes(draft):
    case = draft.case
    for size, moves in zip(case.shape, (case.moves, case.inner_moves), strict=True):
        if size > 1 and draft.chance(0.7):
            moves[draft.compartment()] = draft.matrix(size, 0.4)
