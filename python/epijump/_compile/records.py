"""A compiled model as plain records, which `_core.Net` reads by the names of their fields.

Each mirrors the struct of its name in cpp/model or cpp/mixing, whose comments say what the fields
mean. A whole number here is mostly a slot: the position of one value among those of a patch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from numpy.typing import ArrayLike


class Instruction(NamedTuple):
    op: str
    result: int
    a: int
    b: int


Program = Sequence[Instruction]


class Term(NamedTuple):
    constant: int = 0
    count: int = 0  # type: ignore[assignment]
    factor: int = 0


class Bounded(NamedTuple):
    exact: int
    lower: int
    upper: int


class Change(NamedTuple):
    slot: int
    amount: float


class Assignment(NamedTuple):
    target: int
    value: int


class Observation(NamedTuple):
    name: str
    family: str
    first: int
    second: int
    group_of: Sequence[int]
    continuous: bool


class Switch(NamedTuple):
    held: int
    lower: int
    upper: int
    meant: int
    computed: bool


class SeriesSlots(NamedTuple):
    value: int
    slope: int
    origin: int
    overridden: int
    began: int
    before: int


class RandomWalk(NamedTuple):
    name: str
    series: int
    patches: Sequence[int]
    leaders: Sequence[int]
    stream: int
    every: float
    scale: str
    program: Program
    reads_measured: bool
    level: int
    sd: int
    memory: int
    shared: int


class PatchConstant(NamedTuple):
    slot: int
    values: ArrayLike


class Slope(NamedTuple):
    variable: int
    value: int


Role = Literal["guard", "empty", "watch"]


class Boundary(NamedTuple):
    role: Role
    gap: int
    band: int
    weight: int
    slopes: Sequence[Slope]
    summed: bool
    leader: Sequence[int]


class Total(NamedTuple):
    program: Program
    summand: int
    value: int
    watched: bool
    fresh: int
    group_of: Sequence[int]
    slopes: Sequence[Slope]


class Chain(NamedTuple):
    count: int  # type: ignore[assignment]
    first_stage: int
    stages: int


class Branch(NamedTuple):
    share: int
    destination: int
    removes: bool


class Outflow(NamedTuple):
    source: int
    branches: Sequence[Branch]


class Measure(NamedTuple):
    frame: Sequence[float] = ()
    held: Sequence[Assignment] = ()
    inputs: Sequence[Assignment] = ()
    program: Program = ()
    outputs: Sequence[Assignment] = ()


class Line(NamedTuple):
    value: int
    slope: int
    origin: int


class MeasuredSlots(NamedTuple):
    underlying: Line
    effective: Line


class Movements(NamedTuple):
    compartments: Sequence[int] = ()
    time: ArrayLike = ()
    origin: ArrayLike = ()
    destination: ArrayLike = ()
    compartment: ArrayLike = ()
    amount: ArrayLike = ()
    is_share: ArrayLike = ()
    position: ArrayLike = ()


class Action(NamedTuple):
    frame: Sequence[float] = ()
    inputs: Sequence[Assignment] = ()
    program: Program = ()
    outputs: Sequence[Assignment] = ()
    outflows: Sequence[Outflow] = ()
    reads_totals: bool = False


class Delay(NamedTuple):
    law: str = "Fixed"
    arguments: Sequence[int] = ()
    durations: ArrayLike = ()
    cumulative: ArrayLike = ()
    base: str = "Fixed"
    shift: float = 0.0
    hazards: ArrayLike = ()
    coefficients: ArrayLike = ()


class DelayedReport(NamedTuple):
    observation: int
    delay: Delay
    program: Program
    first_firing: int
    firings: int
    smooth: bool


class PatchMatrix(NamedTuple):
    diagonal: ArrayLike = ()
    uniform: float = 0.0
    row_start: ArrayLike = ()
    column: ArrayLike = ()
    value: ArrayLike = ()


class MixingStage(NamedTuple):
    axis: Literal["regions", "groups"]
    layer: int
    transposed: bool
    input: int
    output: int
    per_head: bool
    contact_rate: int
    diagonal_last: bool = False
    after_susceptibility: bool = False


class MixingPlan(NamedTuple):
    regions: Sequence[PatchMatrix] = ()
    groups: Sequence[PatchMatrix] = ()
    regions_outer: bool = True
    layered: bool = False
    stages: Sequence[MixingStage] = ()


class Move(NamedTuple):
    rates: PatchMatrix


Kind = Literal["rate", "seasonal", "piecewise", "delay", "immediate", "infection", "move"]
_NO_TERM = Term()


@dataclass
class Transition:
    name: str
    inputs: Sequence[Change]
    changes: Sequence[Change]
    guard: int
    kind: Kind = "rate"
    timed: bool = False
    checked: bool = False
    lower: Term = _NO_TERM
    upper: Term = _NO_TERM
    gap: Term = _NO_TERM
    unclamped: Term = _NO_TERM
    exact: int = 0
    magnitude: int = 0
    noisy: bool = False
    noise: int = 0
    delay: Delay = field(default_factory=Delay)
    link: int = 0
    reported: int = 0
    also_reported: Sequence[int] = ()


class Infection(NamedTuple):
    transition: int
    susceptible: int
    susceptibility: int
    infectious: int
    size: int
    weight: int
    contact_rate: Bounded
    probability: Bounded
    logarithmic: bool
    constant_size: bool
    pair_probability: ArrayLike
    layers: Sequence[Bounded] = ()
    layers_read_counts: bool = False


@dataclass
class Intervention:
    name: str
    number: int
    patches: Sequence[int]
    timed: bool = False
    time: float = 0.0
    condition: int = 0
    previous: int = 0
    at_start: bool = True
    stop: bool = False
    national: bool = False
    passive: bool = False
    action: Action = field(default_factory=Action)
    every: float = 0.0
    duration: float = 0.0
    measure: Measure = field(default_factory=Measure)
    movements: Movements = field(default_factory=Movements)


@dataclass
class Net:
    compartments: Sequence[str]
    parameters: int
    continuous: bool
    integrated: bool
    frozen: bool
    patch_names: Sequence[str] = ()
    patches: int = 1
    literals: Sequence[float] = ()
    patch_constants: Sequence[PatchConstant] = ()

    constant_program: Program = ()
    window_program: Program = ()
    state_program: Program = ()
    instant_program: Program = ()
    probe_program: Program = ()
    meaning_program: Program = ()
    report_program: Program = ()

    transitions: Sequence[Transition] = ()
    interventions: Sequence[Intervention] = ()
    switches: Sequence[Switch] = ()
    switches_read_counts: bool = False
    bends: int = 0
    series: Sequence[SeriesSlots] = ()
    walks: Sequence[RandomWalk] = ()
    measured: Sequence[MeasuredSlots] = ()
    definitions: Sequence[int] = ()
    observations: Sequence[Observation] = ()
    delayed_reports: Sequence[DelayedReport] = ()
    observed_firings: Sequence[Assignment] = ()
    alarm: int = 0

    chains: Sequence[Chain] = ()
    counters: int = 0
    totals: Sequence[Total] = ()
    totals_program: Program = ()
    rates_read_totals: bool = False
    totals_differ: int = 0

    # For tau-leaping.
    margins: Sequence[int] = ()
    margin_program: Program = ()
    has_equality: bool = False
    curved: bool = False
    summands: Sequence[int] = ()

    # For the solvers of differential equations.
    boundaries: Sequence[Boundary] = ()
    anchors: Sequence[Assignment] = ()
    boundary_program: Program = ()
    resolution_program: Program = ()
    coarseness: int = 0

    infections: Sequence[Infection] = ()
    moves: Sequence[Move] = ()
    mixing: MixingPlan = field(default_factory=MixingPlan)


class Summed(NamedTuple):
    kind: str
    position: int
    patches: ArrayLike
    columns: ArrayLike


class Selection(NamedTuple):
    """Positions of what a run records."""

    compartments: Sequence[int]
    transitions: Sequence[int]
    definitions: Sequence[int]
    patches: ArrayLike
    observations: Sequence[int] = ()
    summed: Sequence[Summed] = ()
    summed_columns: int = 0


class InitialAges(NamedTuple):
    compartment: int
    patch: int
    ages: ArrayLike
