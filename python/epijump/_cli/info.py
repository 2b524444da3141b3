"""Show how the package was built and which vector instructions it uses, or describe a file."""

import argparse
from collections.abc import Mapping
from pathlib import Path

import epijump
from epijump import _core
from epijump._support.machine import usable_cores
from epijump._support.provenance import build_info


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", help="a saved result, or a TOML or SBML model")


def _print_facts(facts: Mapping[str, object]) -> None:
    for name, value in facts.items():
        print(f"{name + ':':10} {value}")


def run(arguments: argparse.Namespace) -> None:
    if arguments.file is None:
        targets = ", ".join(_core.simd_targets())
        _print_facts({**build_info(), "available": targets, "cores": usable_cores()})
    elif (suffix := Path(arguments.file).suffix.lower()) == ".toml":
        print(epijump.read_model(arguments.file).model)
    elif suffix in (".xml", ".sbml"):
        print(epijump.read_sbml(arguments.file).model)
    else:
        result = epijump.load(arguments.file)
        print(f"{result}\n\n{result.model}\n")
        _print_facts(result.build)
