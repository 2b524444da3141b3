"""Counts the particles or simulations that turned meaningless."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class Losses(NamedTuple):
    """How many there were, and why the first was lost. Files hold these fields."""

    meaningless: int = 0
    first_problem: str = ""

    def plus(self, others: Iterable[Any]) -> Losses:
        count, problem = self
        for each in others:
            count, problem = count + each.meaningless, problem or each.first_problem
        return Losses(count, problem)

    def of_particles(self) -> str:
        """A sentence for a warning, or nothing if none was lost."""
        return (
            f"{self.meaningless:,} particle(s) turned meaningless and got weight zero. "
            f"The first: {self.first_problem}"
        ) * bool(self.meaningless)


def losses_in(*outcomes: Mapping[str, Any]) -> Losses:
    """The total of dicts that have the fields of Losses among their keys."""
    return Losses().plus(Losses(each["meaningless"], each["first_problem"]) for each in outcomes)
