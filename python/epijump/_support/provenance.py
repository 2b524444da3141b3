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
