"""Makes a failing case smaller."""

import re
from dataclasses import replace

from support.random_models.case import Movements
from support.random_models.formulas import patch_parameters


def _without_each(items):
    if isinstance(items, dict):
        return [{key: items[key] for key in items if key != gone} for gone in items]
    return [items[:k] + items[k + 1 :] for k in range(len(items))]


def _alone(case, patch):
    def local(actions):
        return [
            replace(each, patches=None)
            for each in actions
            if not isinstance(each, Movements) and patch in (each.patches or [patch])
        ]

    return replace(
        case,
        patches=1,
        initial={name: [counts[patch]] for name, counts in case.initial.items()},
        parameters=patch_parameters(case.parameters, patch),
        coupling={},
        moves={},
        inner=0,
        inner_coupling={},
        inner_moves={},
        interventions=local(case.interventions),
        resume=case.resume and replace(case.resume, interventions=local(case.resume.interventions)),
    )


def _simpler(case):
    if case.patches > 1:
        yield from (_alone(case, patch) for patch in range(case.patches))
    if case.resume:
        yield replace(case, resume=None)
        for part in ("interventions", "parameters"):
            for fewer in _without_each(getattr(case.resume, part)):
                yield replace(case, resume=replace(case.resume, **{part: fewer}))
    for part in ("interventions", "transitions", "moves", "inner_moves", "ages", "extinction"):
        yield from (replace(case, **{part: fewer}) for fewer in _without_each(getattr(case, part)))
    for part in ("definitions", "parameters"):
        for name, fewer in zip(
            getattr(case, part), _without_each(getattr(case, part)), strict=True
        ):
            smaller = replace(case, **{part: fewer})
            if name != "size" and not re.search(rf"\b{name}\b", smaller.code()):
                yield smaller


def shrink(case, fails):
    while smaller := next(filter(fails, _simpler(case)), None):
        case = smaller
    return case
