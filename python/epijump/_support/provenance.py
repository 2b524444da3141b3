"""How the package was built, and which vector instructions it uses."""

import os

from epijump import _core

_REQUESTED = os.environ.get("EPIJUMP_SIMD", "").strip().lower()
_UNAVAILABLE = _REQUESTED not in ("", *_core.simd_targets())
if _REQUESTED and not _UNAVAILABLE:
    _core.select_simd_target(_REQUESTED)


def check_simd_request() -> None:
    """Raised on use, not on import, so that the command line can report it like any other error."""
    if _UNAVAILABLE:
        raise ValueError(
            f"EPIJUMP_SIMD={_REQUESTED} is not available on this machine; unset it, or choose "
            f"from: {', '.join(_core.simd_targets())}"
        )


def build_info() -> dict[str, str]:
    check_simd_request()
    return {**_core.build, "simd": _core.simd_target()}


def same_commit(one: str, other: str) -> bool:
    """Older files have a shortened hash, which may follow a tag, as in "v0.1.0-9-g05a7a83"."""
    (first, first_mark), (second, second_mark) = (
        name.rpartition("-g")[2].partition("-")[::2] for name in (one, other)
    )
    shared = max(min(len(first), len(second)), 4)
    return first[:shared] == second[:shared] and first_mark == second_mark
