"""The order of patches whose names come from a file, in which the order of rows must not matter."""

import re
from collections.abc import Callable, Iterable
from typing import Any

_AGE = re.compile(
    r"(?:age[ds]?(?:[ _]group)?[ _:]*)?"
    r"(?:(?P<below>[<≤]=?|under|below|less than|up to|\(-inf,)|[\[(\]>≥]=?|over|above|from)?"
    r"[ _]*(?P<first>[0-9]+(?:\.[0-9]+)?)(?P<rest>.*)"
)


def natural_order(name: str) -> list[str]:
    """So that "ward 5" comes before "ward 15"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [part.zfill(20) if index % 2 else part for index, part in enumerate(parts)]


def in_order(names: Iterable[str], otherwise: Callable[[str], Any] = natural_order) -> list[str]:
    """Ages such as <1, [1,5) and 65+ go by their first number, with "unknown" after them."""
    ages = {name: _AGE.fullmatch(name.casefold()) for name in names}
    numbered = [age for name, age in ages.items() if re.search("[0-9]", name)]
    if not numbered or None in numbered:
        return sorted(ages, key=otherwise)

    def by_age(name: str) -> tuple[Any, ...]:
        age = ages[name]
        if age is None:
            return 1, otherwise(name)
        return 0, float(age["first"]), not age["below"], natural_order(age["rest"]), name

    return sorted(ages, key=by_age)
