"""Compiles observations, each of which reads firings and Series for a time of its own."""

from collections.abc import Mapping, Sequence

from epijump._compile import records
from epijump._compile.instants import as_meant
from epijump._compile.scope import TIME, Scope
from epijump._compile.thinning import share_reported, thinned
from epijump._compile.transitions import delay_record
from epijump._model.delays import Delay, is_smooth
from epijump._model.expression import Node, Reads, leaf, names_in, negation, operation, where
from epijump._model.model import written_out
from epijump._model.observations import Thinning, law_of
from epijump._model.reports import extent_of, names_reported, observed_firings
from epijump._model.system import System
from epijump._support.warning import warn


def knot_before(name: str) -> tuple[Node, Node]:
    """When a parameter's Series last passed a knot, and its value before that."""
    return leaf("began", name), leaf("before", name)


def _of_ending_period(scope: Scope, name: str, by_patch: tuple[bool, ...]) -> Node:
    """At the instant when a period ends, a report reads its value and not the next one's."""
    began, before = knot_before(name)
    overridden, now = scope.series[name][-1], scope.meaning(name)
    ends = negation(operation("less", began, TIME)) * negation(overridden)
    if not all(by_patch):
        ends = ends * scope.per_patch(list(map(float, by_patch)))
    if name in scope.effective:
        ends = ends * operation("equal", now, scope.underlying[name])
        warn(
            f"a report reads the Series of periods {name}, and a measure uses it too. While that "
            "changes it, a report at the end of a period reads the next period's value; let the "
            "measure set a factor of its own"
        )
    return where(ends, before, now)


def _delayed_report(
    scope: Scope, observation: int, delay: Delay, own: list[bool]
) -> records.DelayedReport:
    """`own` marks its firings among all that are observed."""
    arguments = [as_meant(scope.resolve(formula)) for formula in delay._arguments().values()]
    law = delay_record(delay, list(map(scope.slot, arguments)))
    program = scope.varying_program(arguments)
    return records.DelayedReport(
        observation, law, program, own.index(True), sum(own), is_smooth(delay)
    )


def store_observations(
    net: records.Net,
    system: System,
    scope: Scope,
    periods: Mapping[str, tuple[bool, ...]],
    thinning: Sequence[Thinning],
) -> list[Node]:
    """Returns what a filter records like definitions.

    That is both arguments of each observation. Then, for each that is thinned, come both arguments
    of its final value, and the share.
    """
    finals: list[Node] = []
    shares = {share for one in thinning for share in one.shares if isinstance(share, str)}
    in_shares = {name for share in shares for name in names_in(written_out(system.model, share))}
    model, arguments, observations = system.model, [], []
    firings = {pair: leaf("firings", repr(pair), Reads.STATE) for pair in observed_firings(model)}
    read = sorted(periods.keys() & (names_reported(model) | in_shares))
    ending = {name: _of_ending_period(scope, name, periods[name]) for name in read}
    for name, observation in model.observations.items():
        law = law_of(observation)
        own = ending | {fired: node for (reader, fired), node in firings.items() if reader == name}
        first, second = (as_meant(scope.resolve(formula, own)) for formula in law.arguments)
        if incomplete := [one for one in thinning if one.name == name]:
            share = share_reported(scope, incomplete, ending)
            finals += [first, second, share]
            first, second = thinned(law.family, first, second, share)
        arguments += [first, second]
        slots, groups = (scope.slot(first), scope.slot(second)), extent_of(system, name).group_of
        continuous = scope.mode.continuous or law.delay is not None
        observations.append(records.Observation(name, law.family, *slots, groups, continuous))
    net.observations = observations
    net.delayed_reports = [
        _delayed_report(scope, number, report.delay, [reader == name for reader, _ in firings])
        for number, (name, report) in enumerate(model.observations.items())
        if report.delay
    ]
    net.observed_firings = [
        records.Assignment(scope.slot(node), system.transition_names.index(fired))
        for (_, fired), node in firings.items()
    ]
    return arguments + finals
