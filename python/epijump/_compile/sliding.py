"""The mean of a rate whose comparisons each hold for a share of the time.

A leaf of kind "side" stands for one comparison. Its value is that share, and different ones count
as independent. The mean is linear in each, however often it occurs: "S > 0 and S > 0" holds for
the same share as "S > 0".
"""

from epijump._model.expression import COMPARISONS, ONE, ZERO, Node, operation, rewrite, walk

# Each split doubles the work. Beyond these, the result is still exact where the shares are 0 or 1.
_MOST_ENTANGLED = 6
_MOST_SPLITS = 400


def _scaled(share: Node, value: Node) -> Node:
    return share if value is ONE else operation("gate", share, share * value)


class _Mixer:
    def __init__(self) -> None:
        self._sides: dict[Node, dict[Node, None]] = {}  # those that each node reads, in order
        self._truths = {ZERO, ONE}
        self._means: dict[Node, Node] = {}
        self._splits = 0

    def mean(self, root: Node) -> Node:
        for node in list(walk([root], self._means.__contains__)):
            if node in self._means:
                continue
            self._sides[node] = {node: None} if node.op == "side" else {}
            for arg in node.args:
                self._sides[node] |= self._sides[arg]
            if node.op in (*COMPARISONS, "side", "switch") or (
                node.op in ("min", "max", "multiply") and self._truths.issuperset(node.args)
            ):
                self._truths.add(node)
            self._means[node] = self._mean_of(node) if node.args and self._sides[node] else node
        return self._means[root]

    def _mean_of(self, node: Node) -> Node:
        first, last = node.args[0], node.args[-1]
        a, b = self._means[first], self._means[last]
        shared = [side for side in self._sides[first] if side in self._sides[last]]
        separate = self._of_separate(node, a, b)
        if node.op in ("add", "subtract") or (separate and not shared):
            return separate or operation(node.op, a, b)
        entangled = shared if separate else list(self._sides[node])
        self._splits += 1
        if self._splits > _MOST_SPLITS or (not separate and len(entangled) > _MOST_ENTANGLED):
            return separate or operation(node.op, *(self._means[arg] for arg in node.args))
        side = entangled[0]
        above, below = (self.mean(rewrite(node, {side: each}.get)) for each in (ONE, ZERO))
        return _scaled(side, above) + _scaled(ONE - side, below)

    def _of_separate(self, node: Node, a: Node, b: Node) -> Node | None:
        """The mean if the operands share no side, where it follows from their means."""
        first, last = node.args[0], node.args[-1]
        logical = first in self._truths and last in self._truths
        if node.op == "multiply" or (node.op == "min" and logical):
            return a * b
        if node.op == "max" and logical:
            return a + b * (ONE - a)
        if node.op == "equal" and logical and last is ZERO:
            return ONE - a
        if node.op == "gate" and not self._sides[first]:
            return operation("gate", a, b)
        if node.op == "gate" and first in self._truths:
            return _scaled(a, b)
        if node.op in ("divide", "share") and not self._sides[last]:
            return operation(node.op, a, b)
        return None


def mixed(root: Node) -> Node:
    return _Mixer().mean(root)
