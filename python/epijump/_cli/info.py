"""Show how the package was built and which vector instructions it uses."""

import argparse

from epijump import _core
from epijump._machine import usable_cores
from epijump._provenance import build_info


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> None:
    facts = {**build_info(), "available": ", ".join(_core.simd_targets()), "cores": usable_cores()}
    for name, value in facts.items():
        print(f"{name + ':':11}{value}")
