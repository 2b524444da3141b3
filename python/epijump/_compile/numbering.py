"""The numbers by which the core knows interventions, in its log and in saved states.

A run that times extinctions has a watch on its `infected` compartments. That comes first, and the
user's interventions follow in their order. Files hold these numbers, so the rule cannot change.
"""

from collections.abc import Sequence

EXTINCTION_WATCH = 0


def watch_count(infected: Sequence[str]) -> int:
    return 1 if infected else 0


def core_number(position: int, infected: Sequence[str]) -> int:
    """Of the user's intervention at `position`. One past the last gives how many the core has."""
    return position + watch_count(infected)
