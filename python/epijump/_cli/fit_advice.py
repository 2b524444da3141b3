"""Puts the advice of fits, which names the arguments of Python, in terms of `epijump fit`."""

import re

_REWORDINGS = (
    (r"resume\((draws|budget)=(\d+)\)", r"--\1 \2"),
    (r"the same call again(, or use resume\(\))?", "the same command again"),
    (r"\bblocks=True", "--blocks"),
    (r"(?<= )(blocks|budget|draws|floor|out|tolerance|warmup)=(?=[ ,;.]|$)", r"--\1"),
    (r"""(?<= )(algorithm|method)=["']([\w-]+)["']""", r"--\1 \2"),
    (r"with start=$", "with --start"),
    (r"leave out start=", "leave out the start"),
    (r"""(read_data\(\.\.\., )?dated=("\w+ day")(?(1)\))""", r"--dated \2"),
    (r'weeks="(\w+)"', r"--weeks \1"),
    (r"give it in parameters=", "give it with --set"),
    (r"names= and patches=", "--show and --patches"),
    (r"plot\(\) shows", "--plot shows"),
    (r"starts=\[fit\.parameters\]", "these estimates as starts under [fit]"),
    (r"starts=\[profile\.points\.iloc\[\d+\]\]", "more --starts"),
    # A model file cannot hold a summary.
    (r"a summary of fewer numbers or |, or with a summary that keeps more of the data", ""),
)


def in_options(message: str) -> str:
    for pattern, wording in _REWORDINGS:
        message = re.sub(pattern, wording, message, flags=re.MULTILINE)
    return message
