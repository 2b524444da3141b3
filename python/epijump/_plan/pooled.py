"""Checks that the patches which share a report agree on its law."""

import numpy as np

from epijump._model.expression import Node, walk
from epijump._model.interventions import Intervention, When
from epijump._model.parser import Formula, parse
from epijump._model.reports import Extent
from epijump._model.sums import summed_axis
from epijump._plan.inputs import differs_between
from epijump._plan.plan import Plan


class _Differences:
    """`causes` says why each parameter may differ between the patches of one report."""

    def __init__(self, plan: Plan, replicates: range, extent: Extent) -> None:
        self._system, self._axes = plan.system, extent.axes
        self._leaders = leaders = np.array(extent.leaders)[extent.group_of].tolist()
        setters = [each for each in plan.interventions if plan.parameters.keys() & each.set.keys()]
        self.causes = {
            name: "its values differ"
            for name in (plan.parameters if setters else extent.parameters)
            if differs_between(plan.system, name, plan.parameters[name], replicates, leaders)
        }
        known = -1
        while len(self.causes) > known:
            known = len(self.causes)
            for each in setters:
                together = self._acts_together(each)
                for name in plan.parameters.keys() & each.set.keys():
                    if not (together and self._is_shared(each.set[name])):
                        self.causes.setdefault(name, f"intervention {each} can make it differ")

    def _acts_together(self, intervention: Intervention) -> bool:
        if isinstance(intervention, When) and not self._is_shared(intervention.condition):
            return False
        places = self._system.places
        if intervention.patches is None or places is None:
            return True
        chosen = np.isin(range(places.count), places.chosen("patches", intervention.patches))
        return bool((chosen == chosen[self._leaders]).all())

    def _is_shared(self, formula: Formula) -> bool:
        system, model = self._system, self._system.model
        shared = ({"t", "pi"} - {*model.compartments} | {*model.parameters}) - self.causes.keys()
        root = model._expanded(parse("the formula", formula))
        sums = []

        def is_sum(node: Node) -> bool:
            sums.extend([node] * (node.op == "sum"))
            return node.op == "sum"

        for node in walk([root], is_sum):
            if node.op == "cumulative" or (node.op == "name" and node.name not in shared):
                return False
        axes = {summed_axis(node, system) for node in sums} - {None}
        return not axes or (bool(self._axes) and axes.isdisjoint(self._axes))


def check_pooled_parameters(plan: Plan, replicates: range) -> None:
    for observation, extent in plan.selection.extents.items():
        if not extent.parameters or len(extent.labels) == plan.system.patch_count:
            continue
        causes = _Differences(plan, replicates, extent).causes
        for name in extent.parameters:
            if name in causes:
                raise ValueError(
                    f"observation {observation!r} is one report for several patches, and reads "
                    f"{name} outside total(), but {causes[name]} between those patches; move it "
                    f'inside, as in "total({name} * I)", or keep it the same in all of them'
                )
