from collections.abc import Callable, Sequence
from typing import ClassVar, TypeAlias, overload

from ._checks import Array, ComplexArray

_Progress: TypeAlias = Callable[[float], object] | None
_Transform: TypeAlias = Callable[[Array], ComplexArray]
# The path; the error and its parts from cubature, jitter and the initial law; the counts; the
# residuals; the rival path and the error that it shares.
Result: TypeAlias = tuple[
    Path, tuple[float, float, float, float], tuple[int, int, int, int], Array, tuple[Path, float]
]
_Ends: TypeAlias = tuple[float, float]

MAX_ORDER: int
MAX_WINDOWS: int
MAX_GRID_DIM: int
PANEL_NODES: int
OPERATIONS: list[str]

class Curve:
    pdf: ClassVar[Curve]
    cdf: ClassVar[Curve]
    sf: ClassVar[Curve]

class Whole:
    def __init__(
        self,
        support: _Ends,
        strip: _Ends,
        lost: _Ends,
        tail_index: float,
        lost_moments: Array,
        activity: float,
        /,
    ) -> None: ...

class DensityKind:
    probability: ClassVar[DensityKind]
    finite_activity: ClassVar[DensityKind]
    finite_variation: ClassVar[DensityKind]
    compensated: ClassVar[DensityKind]

class Law:
    @staticmethod
    def normal(mean: Array, cov: Array, /) -> Law: ...
    @staticmethod
    def family(name: str, parameters: Sequence[float], time: float, /) -> Law: ...
    @staticmethod
    def empirical(points: Array, weights: Array, whole: Whole | None, /) -> Law: ...
    @staticmethod
    def student(dim: int, degrees: float, /) -> Law: ...
    @staticmethod
    def tabulated(
        kind: DensityKind, lo: Array, hi: Array, values: Array, errors: Array, whole: Whole, /
    ) -> Law: ...
    @staticmethod
    def user_defined(dim: int, process: bool, transform: _Transform, /) -> Law: ...
    @staticmethod
    def mixture(components: Sequence[Law], weights: Array, /) -> Law: ...
    @staticmethod
    def compound_poisson(rate: float, size: Law, /) -> Law: ...
    @staticmethod
    def independent(blocks: Sequence[Law], /) -> Law: ...
    @property
    def center(self) -> Array: ...
    def mapped(self, matrix: Array, /) -> Law: ...
    def plus(self, other: Law, /) -> Law: ...
    @property
    def is_normal(self) -> bool: ...
    def cf(self, u: Array, /) -> tuple[ComplexArray, float]: ...
    def exponent(self, u: Array, /) -> ComplexArray: ...
    def mean(self) -> Array: ...
    def cov(self) -> Array: ...
    def is_singular(self) -> bool: ...
    def calls_back(self) -> bool: ...
    @property
    def tail_index(self) -> float: ...
    def sample(self, key: int, n: int, /) -> Array: ...

class Function:
    @staticmethod
    def ridge(name: str, /) -> Function: ...
    @staticmethod
    def power(k: int, /) -> Function: ...
    @staticmethod
    def bump(dim: int, /) -> Function: ...
    @staticmethod
    def transformed(dim: int, fhat: _Transform, /) -> Function: ...
    @staticmethod
    def damped(dim: int, fhat: _Transform, product: bool, /) -> Function: ...
    @staticmethod
    def sampled(
        dim: int, outputs: int, f: Callable[[Array], Array], breaks: Sequence[float], /
    ) -> Function: ...

class Term:
    def __init__(self, function: Function, matrix: Array, shift: Array, /) -> None: ...
    @property
    def dim(self) -> int: ...
    def at(self, x: Array, /) -> Array: ...

class Instruction:
    @staticmethod
    def operation(code: int, arguments: Sequence[int], /) -> Instruction: ...
    @staticmethod
    def call(function: Function, arguments: Sequence[int], /) -> Instruction: ...
    @staticmethod
    def waves(angle: int, /) -> Instruction: ...
    @staticmethod
    def sum(
        constant: float, weights: Sequence[float], arguments: Sequence[int], /
    ) -> Instruction: ...

class Program:
    def __init__(
        self,
        variables: int,
        parameters: int,
        instructions: Sequence[Instruction],
        outputs: Sequence[int],
        owner: object,
        /,
    ) -> None: ...
    def at(self, points: Array, parameters: Array, finite: bool, /) -> Array: ...
    def function(self, breaks: Sequence[float], /) -> Function: ...

class MeanStep:
    @staticmethod
    def fixed(matrix: Array, placement: Program, function: Function, /) -> MeanStep: ...
    @staticmethod
    def varying(
        matrix: Array, placement: Program, integrand: Program, inner: Sequence[MeanStep], /
    ) -> MeanStep: ...

class Feedback:
    @overload
    def __init__(self) -> None: ...
    @overload
    def __init__(self, program: Program, breaks: Sequence[float], /) -> None: ...

class Extent:
    def __init__(
        self, lo: float, hi: float, periodic: bool, absorbs_at_lo: bool, absorbs_at_hi: bool, /
    ) -> None: ...
    @property
    def periodic(self) -> bool: ...
    @property
    def lo(self) -> float: ...
    @property
    def hi(self) -> float: ...
    @property
    def is_line(self) -> bool: ...

class GridLevel:
    def __init__(
        self,
        integrand: Program,
        breaks: Program,
        is_field: bool,
        reads_known: bool,
        reads_fields: bool,
        reads_place: bool,
        /,
    ) -> None: ...

class GridStart:
    def __init__(self, law: Law, extent: Extent, /) -> None: ...

class GridJumps:
    def __init__(self, process: Law, extent: Extent, /) -> None: ...

class GridModel:
    def __init__(
        self,
        extent: Extent,
        jumps: GridJumps,
        levels: Sequence[GridLevel],
        coefficients: Program,
        anchor: Program | None,
        breaks: Sequence[float],
        break_times: Sequence[float],
        reads_time: bool,
        has_sigma: bool,
        /,
    ) -> None: ...

class GridHistory:
    @property
    def ends(self) -> Array: ...

class BoxLevel:
    @staticmethod
    def means(integrand: Program, /) -> BoxLevel: ...
    @staticmethod
    def convolution(
        kernels: Program,
        weight: Program | None,
        breaks: Sequence[Sequence[float]],
        radii: Sequence[float],
        changes: bool,
        /,
    ) -> BoxLevel: ...
    @staticmethod
    def pairs(kernels: Program, changes: bool, /) -> BoxLevel: ...

class BoxBreaks:
    def __init__(self, direction: Array, places: Sequence[float], /) -> None: ...

class BoxReading:
    def __init__(
        self,
        extent: Extent,
        breaks: Sequence[float],
        inputs: Sequence[int],
        has_drift: bool,
        has_sigma: bool,
        /,
    ) -> None: ...

class BoxModel:
    def __init__(
        self,
        readings: Sequence[BoxReading],
        process: Law,
        start: Law,
        levels: Sequence[BoxLevel],
        drift: Program,
        diffusion: Program,
        break_times: Sequence[float],
        reads_time: bool,
        /,
    ) -> None: ...

class BoxHistory:
    @property
    def ends(self) -> Array: ...
    @property
    def checks(self) -> tuple[Array, Array]: ...
    @property
    def has_rough_start(self) -> bool: ...

class BoxStill:
    @property
    def frame(self) -> Array: ...
    def law(self) -> Law: ...
    def wrapped(self) -> BoxStill: ...
    def density(self, x: Array, /) -> Array: ...
    def marginal(self, coordinates: Sequence[int], /) -> BoxStill | None: ...
    def projected(
        self, direction: Array, /
    ) -> tuple[float, Array, Array, Array, tuple[float, float]]: ...

class Interaction:
    def __init__(self, terms: Sequence[Term], /) -> None: ...
    def add_averages(self, values: Program, /) -> None: ...
    def add_pairs(self, own: Program, other: Program, kernel: Program, /) -> None: ...
    def add_ranks(
        self, own: Program, other: Program, sums: Sequence[tuple[int, int, bool]], /
    ) -> None: ...
    def known(self, time: float, x: Array, /) -> Array: ...

class ParticleModel:
    def __init__(
        self,
        initial: Law,
        jumps: Law,
        domain: Sequence[Extent],
        interaction: Interaction,
        programs: Sequence[Program],
        sigma_places: Sequence[tuple[int, int]],
        /,
    ) -> None: ...

class Affine:
    def __init__(self, constant: Array, signals: Sequence[int], slopes: Array, /) -> None: ...

class Model:
    def __init__(
        self,
        coefficients: Sequence[Affine],
        jumps: Law,
        initial: Law,
        terms: Sequence[Term],
        feedback: Feedback,
        /,
    ) -> None: ...
    @property
    def is_noiseless(self) -> bool: ...
    @property
    def reshapes(self) -> bool: ...
    def with_initial(self, initial: Law, /) -> Model: ...
    def alpha(self, signals: Array, /) -> Array: ...
    def beta(self, signals: Array, /) -> Array: ...

class Path:
    @property
    def mesh(self) -> Array: ...
    def at(self, t: Array, /) -> Array: ...

class Line:
    def __init__(self, law: Law, /) -> None: ...
    @property
    def scale(self) -> float: ...
    @property
    def support(self) -> _Ends: ...
    @property
    def strip(self) -> _Ends: ...
    def read(
        self, curve: Curve, x: Array, relative: float, log_floor: float, /
    ) -> tuple[Array, Array, Array]: ...
    def landmarks(self) -> Array: ...

class JointDensity:
    @property
    def unit(self) -> float: ...
    def __init__(self, law: Law, tolerance: float, /) -> None: ...
    @property
    def error(self) -> float: ...
    def at(self, x: Array, /) -> Array: ...

def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str, /) -> None: ...
def thread_count() -> int: ...
def bound_processors() -> list[int]: ...
def means(
    terms: Sequence[Term], law: Law, tolerance: float, thorough: bool, time: float, /
) -> tuple[Array, Array]: ...
def nested_means(dim: int, steps: Sequence[MeanStep], /) -> Function: ...
def observe(
    model: Model,
    path: Path,
    terms: Sequence[Term],
    feedback: Feedback,
    value: Affine,
    horizon: float,
    tol: float,
    /,
) -> tuple[Path, float]: ...
def tabulate(
    density: Callable[[Array], Array], edges: Sequence[float], scale: float, levy: bool, /
) -> tuple[Array, Array, Array, Array]: ...
def law_at(model: Model, path: Path, time: float, /) -> Law: ...
def gaussian_parts(model: Model, path: Path, times: Array, /) -> tuple[Array, Array, Array]: ...
def solve(
    model: Model,
    horizon: float,
    tol: float,
    max_step: float,
    doubt: tuple[Law, float] | None,
    threads: int,
    progress: _Progress,
    /,
) -> Result: ...
def picard(
    model: Model,
    horizon: float,
    steps: int,
    iterations: int,
    start: tuple[Array, Array] | None,
    threads: int,
    progress: _Progress,
    /,
) -> Result: ...
def simulate(
    model: Model | ParticleModel,
    mesh: Array,
    particles: int,
    key: int,
    recorded: Sequence[int],
    out: Array,
    threads: int,
    progress: _Progress,
    /,
) -> Array: ...
def grid_solve(
    model: GridModel,
    start: GridStart,
    rival: GridStart,
    horizon: float,
    tol: float,
    max_step: float,
    threads: int,
    progress: _Progress,
    /,
) -> tuple[GridHistory, float, bool, tuple[int, int, int, int]]: ...
def grid_observe(
    model: GridModel,
    start: GridStart,
    history: GridHistory,
    levels: Sequence[GridLevel],
    times: Array,
    /,
) -> tuple[Array, float, float]: ...
def grid_snapshot(
    model: GridModel, start: GridStart, history: GridHistory, time: float, /
) -> tuple[float, Array, Array, Array, tuple[float, float]]: ...
def box_solve(
    model: BoxModel,
    start: Law,
    rival: Law,
    horizon: float,
    tol: float,
    max_step: float,
    threads: int,
    progress: _Progress,
    /,
) -> tuple[BoxHistory, float, bool, tuple[int, int, int, int]]: ...
def box_observe(
    model: BoxModel,
    history: BoxHistory,
    levels: Sequence[BoxLevel],
    breaks: Sequence[BoxBreaks],
    times: Array,
    /,
) -> tuple[Array, float, float]: ...
def box_picture(
    model: BoxModel, history: BoxHistory, time: float, /
) -> tuple[BoxStill, Array, Array, float, float]: ...

class Threads:
    def __init__(self, threads: int, /) -> None: ...
    def __enter__(self) -> None: ...
    def __exit__(self, *failure: object) -> None: ...

class Accuracy:
    tolerance: float
    def __init__(self, tolerance: float, is_check: bool, /) -> None: ...

class Space:
    accuracy: Accuracy

class State:
    space: Space
    values: Array
    def __init__(self, space: Space, values: Array, /) -> None: ...

class Outcome:
    state: State
    residual: float
    limited: bool
    slack: float
    travel: float
    velocity: Array
    fault: str

class Pin:
    def __init__(self, weights: Array, value: float, reach: float, move: Array, /) -> None: ...

class Invariances:
    def __init__(self, pins: Sequence[Pin], rotations: Sequence[Array], /) -> None: ...

class Border:
    def __init__(self, column: Array, row: Array, gap: float, /) -> None: ...

class System:
    def start(self, guess: Law, accuracy: Accuracy, /) -> State: ...
    def carried(self, columns: Array, source: Space, target: Space, /) -> Array: ...
    def joined(self, first: Space, second: Space, /) -> Space: ...
    def correct(self, state: State, constraint: Border | None, /) -> Outcome: ...
    def resolve(
        self, state: State, accuracy: Accuracy, trims: bool, disturbance: Array, /
    ) -> Outcome: ...
    def relax(self, state: State, longest: float, /) -> Outcome: ...
    def modes(
        self, state: State, wanted: int, tolerance: float, hints: Array, target: complex, /
    ) -> tuple[ComplexArray, ComplexArray, Array, float]: ...
    def rates(self, state: State, /) -> Array | None: ...
    def neutral_modes(self, state: State, /) -> int: ...
    def weights(self, state: State, /) -> Array: ...
    def whereabouts(self, state: State, /) -> tuple[Array, Array]: ...
    def distances(self, state: State, others: Sequence[State], /) -> Array: ...
    def errors(self, state: State, other: Array, /) -> tuple[float, float]: ...

class LineSystem(System):
    def __init__(self, model: GridModel, invariances: Invariances, /) -> None: ...
    def history(self, state: State, /) -> GridHistory: ...

class BoxSystem(System):
    def __init__(self, model: BoxModel, invariances: Invariances, tol: float, /) -> None: ...
    def history(self, state: State, cdf_error: float, /) -> BoxHistory: ...

class AffineSystem(System):
    def __init__(self, model: Model, invariances: Invariances, reshapes: bool, /) -> None: ...
    def law(self, state: State, /) -> Law: ...
    def loop(self, state: State, /) -> tuple[Array, Array, Array, list[int], Array]: ...
    def response(self, state: State, delays: Array, /) -> Array: ...
