"""How the package was built, and which vector instructions it uses."""

import os

from epijump import _core


def build_info() -> dict[str, str]:
    return {**_core.build, "simd": _core.simd_target()}


def select_simd_from_environment() -> None:
    name = os.environ.get("EPIJUMP_SIMD", "").strip().lower()
    if not name:
        return
    if name not in _core.simd_targets():
        raise ValueError(
            f"EPIJUMP_SIMD={name} is not available on this machine; unset it, or choose from: "
            + ", ".join(_core.simd_targets())
        )
    _core.select_simd_target(name)
