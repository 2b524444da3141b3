"""Show how the package was built and which vector instructions it uses, or describe a file."""

import argparse
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import epijump
from epijump import _core
from epijump._cli import options
from epijump._model_file.model_file import ModelFile
from epijump._support.dates import Timeline
from epijump._support.machine import usable_cores
from epijump._support.provenance import build_info


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", help="a saved result or fit, or a TOML or SBML model")


def _print_facts(facts: Mapping[str, object]) -> None:
    for name, value in facts.items():
        print(f"{name + ':':10} {value}")


def _reproduction(file: ModelFile) -> str:
    """At the file's initial state and first time."""
    line = file._timeline or Timeline(np.zeros(1))
    time, start = line.times[0], line.calendar.start if line.calendar else None
    try:
        return repr(epijump.reproduction_number(file.model, file.initial, time=time, start=start))
    except ValueError as error:
        return f"No reproduction number: {error}"


def run(arguments: argparse.Namespace) -> None:
    if arguments.file is None:
        targets = ", ".join(_core.simd_targets())
        _print_facts({**build_info(), "available": targets, "cores": usable_cores()})
    elif Path(arguments.file).suffix.lower() == ".toml":
        file = epijump.read_model(arguments.file)
        print(f"{file.model}\n\n{_reproduction(file)}")
    elif options.names_sbml(arguments.file):
        print(epijump.read_sbml(arguments.file).model)
    else:
        result = epijump.load(arguments.file)
        if not isinstance(result, epijump.Result):  # a fit
            print(result)
            return
        print(f"{result}\n\n{result.model}\n")
        _print_facts(result.build)
