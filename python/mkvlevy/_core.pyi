from collections.abc import Callable, Sequence
from typing import ClassVar, TypeAlias, overload

from ._support.checks import Array, ComplexArray

_Progress: TypeAlias = Callable[[float], object] | None
_Transform: TypeAlias = Callable[[Array], ComplexArray]
Schedule: TypeAlias = FourierSchedule | LineSchedule | BoxSchedule | PopulationSchedule
# The output, the error's parts, the work and the schedule: see `_engines/request.py`.
Solved: TypeAlias = tuple[
    FourierOutput | LineHistory | BoxHistory | CarriedPair | PopulationHistory,
    tuple[float, float, float, float, float],
    tuple[int, int, int, int, bool, Array],
    Schedule,
]
GeneratorTerm: TypeAlias = (
    Drift
    | Diffusion
    | BrownianNoise
    | LevyJumps
    | StateJumps
    | ScaledJumps
    | RatedJumps
    | Reset
    | CommonNoise
)
Functional: TypeAlias = (
    TermMeans
    | Feedback
    | Mean
    | KernelField
    | ConvolutionField
    | DensityField
    | ConditionalField
    | PairField
    | RankField
    | Flux
    | Delay
    | OwnPast
)
# The fields of a request, without its method; and the error of the initial law.
_Request: TypeAlias = tuple[float, float, float, float, bool, tuple[Law, float] | None]
_Elements: TypeAlias = tuple[float, Array, Array, Array, tuple[float, float]]
_Ends: TypeAlias = tuple[float, float]
# The flux that one particle stands for, and the states of those that reached each wall.
Arrivals: TypeAlias = tuple[float, list[Array]]

MAX_ORDER: int
MAX_WINDOWS: int
UNRESOLVED_FLUX_SHARE: float
MAX_GRID_DIM: int
PANEL_NODES: int
OPERATIONS: list[str]

def panel_rule() -> tuple[Array, Array]: ...

class Curve:
    pdf: ClassVar[Curve]
    cdf: ClassVar[Curve]
    sf: ClassVar[Curve]

class FullMeasure:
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
    def empirical(points: Array, weights: Array, whole: FullMeasure | None, /) -> Law: ...
    @staticmethod
    def student(dim: int, degrees: float, /) -> Law: ...
    @staticmethod
    def tabulated(
        kind: DensityKind, lo: Array, hi: Array, values: Array, errors: Array, whole: FullMeasure, /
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
    @property
    def is_point(self) -> bool: ...
    @property
    def gauss(self) -> Array: ...
    @property
    def sources(self) -> list[Law]: ...
    @property
    def jump_rate(self) -> float: ...
    def jump_increments(self, key: int, time: float, horizon: float, n: int, /) -> Array: ...
    def spread(self) -> Array: ...
    def cf(self, u: Array, /) -> tuple[ComplexArray, float]: ...
    def exponent(self, u: Array, /) -> ComplexArray: ...
    def moves_along(self, axis: int, /) -> bool: ...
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
    def series(
        edges: Sequence[float], panels: Sequence[Array], breaks: Sequence[float], /
    ) -> Function: ...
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
    def with_numbers(self, numbers: Sequence[float], owner: object, /) -> Program: ...
    def function(self, breaks: Sequence[float], /) -> Function: ...

class MeanStep:
    @staticmethod
    def fixed(matrix: Array, placement: Program, function: Function, /) -> MeanStep: ...
    @staticmethod
    def varying(
        matrix: Array, placement: Program, integrand: Program, inner: Sequence[MeanStep], /
    ) -> MeanStep: ...

class Delay:
    def __init__(self, source: int, lag: float, is_positive: bool, /) -> None: ...

class Feedback:
    @overload
    def __init__(self) -> None: ...
    @overload
    def __init__(self, program: Program, delays: Sequence[Delay], /) -> None: ...
    @staticmethod
    def of_stacked_systems(program: Program, /) -> Feedback: ...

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
    @property
    def absorbing(self) -> tuple[bool, bool]: ...

class Drift:
    def __init__(self, vector: Program, /) -> None: ...

class Diffusion:
    def __init__(self, matrix: Program, /) -> None: ...

class BrownianNoise:
    def __init__(self, sigma: Program, entries: Sequence[tuple[int, int]], /) -> None: ...

class CommonNoise:
    def __init__(
        self,
        sigma: Program,
        scale: Program,
        sigma_entries: Sequence[tuple[int, int]],
        scale_entries: Sequence[tuple[int, int]],
        /,
    ) -> None: ...

class LevyJumps:
    def __init__(self, law: Law, /) -> None: ...

class JumpTable:
    drift: float
    diffusion: float
    has_infinite_variation: bool
    def __init__(self, process: Law, /) -> None: ...
    @property
    def breaks(self) -> list[float]: ...

class AxisLanding:
    def __init__(
        self, axis: int, map: Program, sizes: JumpTable | None, has_uneven_scale: bool, /
    ) -> None: ...

class Landing:
    def __init__(self, axes: Sequence[AxisLanding], draw: Law, /) -> None: ...

class StateJumps:
    def __init__(self, rate: Program, landing: Landing, /) -> None: ...

class ScaledJumps:
    def __init__(self, landing: Landing, /) -> None: ...

class RatedJumps:
    def __init__(self, rate: Program, law: Law, /) -> None: ...

class Reset:
    def __init__(self, axis: int, upper: bool, refractory: float, landing: Landing, /) -> None: ...

class Flux:
    def __init__(
        self, axis: int, upper: bool, weight: Program | None, feeds_back: bool, place: float, /
    ) -> None: ...

class OwnPast:
    def __init__(self, column: int, lag: float, /) -> None: ...

class Dependence:
    def __init__(self, scalars: bool, fields: bool, place: bool, singularity: float, /) -> None: ...

class TermMeans:
    def __init__(self, terms: Sequence[Term], /) -> None: ...

class Mean:
    @overload
    def __init__(self, integrand: Program, /) -> None: ...
    @overload
    def __init__(self, integrand: Program, breaks: Program, reads: Dependence, /) -> None: ...

class KernelField:
    def __init__(self, kernel: Program, breaks: Program | None, reads: Dependence, /) -> None: ...

class ConvolutionField:
    def __init__(
        self,
        kernel: Program,
        weight: Program | None,
        breaks: Sequence[Sequence[float]],
        radii: Sequence[float],
        reads: Dependence,
        /,
    ) -> None: ...

class GapKernel:
    def __init__(
        self,
        axes: Sequence[int],
        extents: Sequence[Extent],
        reach: float,
        profiles: Program | None,
        weights: Program | None,
        factors: Sequence[tuple[int, int]],
        is_continuous: bool,
        /,
    ) -> None: ...

class PairField:
    def __init__(
        self, own: Program, other: Program, kernel: Program, of_gaps: GapKernel, is_capped: bool, /
    ) -> None: ...

class PartialSum:
    def __init__(self, weight: int, threshold: int, inclusive: bool, /) -> None: ...

class RankField:
    def __init__(self, own: Program, other: Program, sums: Sequence[PartialSum], /) -> None: ...

class Functionals:
    def __init__(self, parts: Sequence[Functional], /) -> None: ...

class DensityField:
    def __init__(self, axes: Sequence[int], extents: Sequence[Extent], /) -> None: ...

class ConditionalField:
    def __init__(
        self, axes: Sequence[int], extents: Sequence[Extent], integrand: Program, /
    ) -> None: ...

def kernel_estimate(
    places: Array, extents: Sequence[Extent], values: Array | None, points: Array, /
) -> Array: ...

class NaturalFrequency:
    def __init__(self, circle: int, factor: float, /) -> None: ...

class CoordinateTraits:
    def __init__(
        self,
        breaks: Sequence[float],
        inputs: Sequence[int],
        has_drift: bool,
        has_sigma: bool,
        diffusion_orders: _Ends,
        is_smooth: bool,
        is_logarithm: bool,
        turns: NaturalFrequency | None,
        /,
    ) -> None: ...

class CoefficientTraits:
    def __init__(
        self,
        reads_time: bool,
        coordinates: Sequence[CoordinateTraits],
        anchor: Program | None,
        walls: Program | None,
        may_hide_pulse: bool,
        /,
    ) -> None: ...

class Log:
    def take(self) -> list[str]: ...

class FourierSchedule:
    @property
    def times(self) -> Array: ...

class LineSchedule:
    def without_coarse(self) -> LineSchedule: ...
    @property
    def times(self) -> Array: ...

class BoxSchedule:
    @property
    def times(self) -> Array: ...

class JumpKernel:
    def __init__(self, process: Law, extent: Extent, /) -> None: ...

class LineHistory:
    @property
    def is_weak(self) -> bool: ...
    def fluxes(self, times: Array, /) -> tuple[Array, Array, Array]: ...
    @property
    def ends(self) -> Array: ...

class LineSetup:
    def __init__(self, problem: Problem, kernel: JumpKernel, /) -> None: ...
    def with_initial(self, initial: Law, /) -> LineSetup: ...
    def with_break_times(self, times: Sequence[float], /) -> LineSetup: ...
    @property
    def is_diffusion(self) -> bool: ...
    def solve(
        self,
        request: _Request,
        given: LineSchedule | None,
        log: Log | None,
        threads: int,
        progress: _Progress,
        /,
    ) -> Solved: ...
    def observe(
        self, history: LineHistory, functionals: Functionals, times: Array, /
    ) -> tuple[Array, float, float]: ...
    def snapshot(self, history: LineHistory, time: float, /) -> _Elements: ...

class BoxBreaks:
    def __init__(self, direction: Array, places: Sequence[float], /) -> None: ...

class BoxSetup:
    def __init__(self, problem: Problem, whole: bool, /) -> None: ...
    def weighted(
        self, history: BoxHistory, time: float, functionals: Functionals, weight: Program, /
    ) -> BoxDensity: ...
    def with_initial(self, initial: Law, /) -> BoxSetup: ...
    def with_break_times(self, times: Sequence[float], /) -> BoxSetup: ...
    def solve(
        self,
        request: _Request,
        given: BoxSchedule | None,
        log: Log | None,
        threads: int,
        progress: _Progress,
        /,
    ) -> Solved: ...
    @property
    def can_carry(self) -> bool: ...
    @property
    def starts_from_sample(self) -> bool: ...
    solve_carried = solve
    def observe_carried(
        self, pair: CarriedPair, functionals: Functionals, times: Array, /
    ) -> tuple[Array, float, float]: ...
    def observe(
        self,
        history: BoxHistory,
        functionals: Functionals,
        breaks: Sequence[BoxBreaks],
        times: Array,
        arriving: Flux | None,
        /,
    ) -> tuple[Array, float, float]: ...
    def snapshot(
        self,
        history: BoxHistory,
        time: float,
        logarithms: Sequence[int],
        walls: Sequence[Extent],
        /,
    ) -> tuple[BoxDensity, Array, Array, float, float]: ...

class PopulationSchedule:
    @property
    def times(self) -> Array: ...

class PopulationHistory:
    @property
    def ends(self) -> Array: ...

class PopulationSetup:
    """It also reads its history as a `BoxSetup` does."""

    @staticmethod
    def of(problem: Problem, /) -> PopulationSetup | None: ...
    def with_break_times(self, times: Sequence[float], /) -> PopulationSetup: ...
    def solve(
        self,
        request: _Request,
        given: PopulationSchedule | None,
        log: Log | None,
        threads: int,
        progress: _Progress,
        /,
    ) -> Solved: ...

class CarriedPair:
    @property
    def ends(self) -> Array: ...

class BoxHistory:
    @property
    def ends(self) -> Array: ...
    @property
    def checks(self) -> tuple[Array, Array]: ...
    @property
    def has_rough_start(self) -> bool: ...
    @property
    def rules(self) -> dict[int, bool]: ...

class BoxDensity:
    @property
    def frame(self) -> Array: ...
    def law(self) -> Law: ...
    def wrapped(self) -> BoxDensity: ...
    def with_thin_elements(self, axis: int, /) -> BoxDensity: ...
    def density(self, x: Array, /) -> Array: ...
    def marginal(self, coordinates: Sequence[int], /) -> BoxDensity | None: ...
    def projected_exponential(self, axis: int, factor: float, /) -> _Elements: ...
    def projected(self, direction: Array, /) -> _Elements: ...

class Affine:
    def __init__(self, constant: Array, functionals: Sequence[int], slopes: Array, /) -> None: ...

class Problem:
    def __init__(
        self,
        generator: Sequence[GeneratorTerm],
        domain: Sequence[Extent],
        initial: Law,
        functionals: Functionals,
        traits: CoefficientTraits,
        /,
    ) -> None: ...
    @staticmethod
    def affine(
        coefficients: Sequence[Affine],
        jumps: Law,
        initial: Law,
        terms: Sequence[Term],
        feedback: Feedback,
        modulated: Sequence[tuple[Law, Affine, Affine]],
        /,
    ) -> Problem: ...
    @property
    def is_noiseless(self) -> bool: ...
    @property
    def reshapes(self) -> bool: ...
    @property
    def reads_time(self) -> bool: ...
    @property
    def has_functionals(self) -> bool: ...
    @property
    def calls_back(self) -> bool: ...
    def with_numbers(
        self, programs: Sequence[tuple[Program, Program]], jumps: Law, initial: Law, /
    ) -> Problem: ...
    def with_initial(self, initial: Law, /) -> Problem: ...
    def with_break_times(self, times: Sequence[float], /) -> Problem: ...
    def alpha(self, functionals: Array, /) -> Array: ...
    def beta(self, functionals: Array, /) -> Array: ...

class Path:
    def __init__(
        self,
        mesh: Sequence[float],
        pieces: Sequence[Array],
        right_continuous: bool,
        rooted: bool,
        /,
    ) -> None: ...
    @property
    def mesh(self) -> Array: ...
    def at(self, t: Array, /) -> Array: ...

class FourierOutput:
    path: Path
    coarse_path: Path
    shared_error: float

class Observable:
    def __init__(
        self,
        terms: Sequence[Term],
        feedback: Feedback,
        break_times: Sequence[float],
        value: Affine,
        /,
    ) -> None: ...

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
    def singular_points(self) -> Array: ...

class JointDensity:
    @property
    def unit(self) -> float: ...
    def __init__(self, law: Law, tolerance: float, /) -> None: ...
    @property
    def error(self) -> float: ...
    def at(self, x: Array, /) -> Array: ...

def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str, /) -> None: ...
def default_threads() -> int: ...
def thread_count() -> int: ...
def bound_processors() -> list[int]: ...
def means(
    terms: Sequence[Term], law: Law, tolerance: float, thorough: bool, time: float, /
) -> tuple[Array, Array]: ...
def nested_means(dim: int, steps: Sequence[MeanStep], /) -> Function: ...
def observe(
    problem: Problem, path: Path, observable: Observable, horizon: float, tol: float, /
) -> tuple[Path, float]: ...
def tabulate(
    density: Callable[[Array], Array], edges: Sequence[float], scale: float, levy: bool, /
) -> tuple[Array, Array, Array, Array]: ...
def law_at(problem: Problem, path: Path, time: float, /) -> Law: ...
def transition_between(
    problem: Problem, path: Path, start: float, end: float, /
) -> tuple[Array, Law]: ...
def transitions_by_laplace(
    setup: LineSetup, tolerance: float, rows: Array, /
) -> tuple[Array, Array]: ...
def transitions_by_meshes(
    setup: LineSetup, start: float, tolerance: float, largest_action: float, rows: Array, /
) -> tuple[Array, Array]: ...
def stationary_by_meshes(
    setup: LineSetup, tolerance: float, rows: Array, /
) -> tuple[Array, Array]: ...
def resting_extent(setup: LineSetup, /) -> Extent: ...
def log_speed_density(setup: LineSetup, places: Array, tolerance: float, /) -> Array: ...
def gaussian_parts(problem: Problem, path: Path, times: Array, /) -> tuple[Array, Array, Array]: ...
def solve(
    problem: Problem,
    request: _Request,
    given: FourierSchedule | None,
    log: Log | None,
    threads: int,
    progress: _Progress,
    /,
) -> Solved: ...
def picard(
    problem: Problem,
    horizon: float,
    steps: int,
    iterations: int,
    start: tuple[Array, Array] | None,
    threads: int,
    progress: _Progress,
    /,
) -> Solved: ...
def driven_path(alpha: Array, times: Array, velocities: Array, kicks: Array, /) -> Array: ...

class ParticleSystems:
    def __init__(self, particles: int, systems: int, is_stacked: bool, /) -> None: ...

class DriftStep:
    guarded: DriftStep
    euler: DriftStep
    tamed: DriftStep

class ParticleRun:
    is_antithetic: bool
    def __init__(
        self,
        mesh: Array,
        systems: ParticleSystems,
        key: int,
        drift: DriftStep,
        milstein: Program | None,
        substeps: int,
        given: Sequence[Array],
        /,
    ) -> None: ...

def simulate(
    problem: Problem,
    recorded: Program | None,
    run: ParticleRun,
    kept: Sequence[int],
    out: Array,
    threads: int,
    progress: _Progress,
    /,
) -> tuple[Array, list[Arrivals]]: ...
def watch(
    problem: Problem,
    recorded: Program,
    run: ParticleRun,
    steps: Sequence[int],
    functionals: Functionals,
    program: Program,
    threads: int,
    progress: _Progress,
    /,
) -> tuple[list[Array], Array, Arrivals]: ...
def empirical_values(
    functionals: Functionals,
    program: Program,
    systems: ParticleSystems,
    time: float,
    x: Array,
    arrivals: Arrivals,
    /,
) -> Array: ...

class Threads:
    def __init__(self, threads: int, /) -> None: ...
    def __enter__(self) -> None: ...
    def __exit__(self, *failure: object) -> None: ...

class Accuracy:
    tolerance: float
    def __init__(self, tolerance: float, is_check: bool, /) -> None: ...

class Space:
    accuracy: Accuracy

class StationaryState:
    space: Space
    values: Array
    def __init__(self, space: Space, values: Array, /) -> None: ...

class NewtonResult:
    state: StationaryState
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
    highest_harmonic: int
    @property
    def channels(self) -> list[tuple[int, int, float]]: ...
    def set_inputs(self, inputs: Array, /) -> None: ...
    def outputs(self, state: StationaryState, /) -> Array: ...
    def rate_scale(self, state: StationaryState, /) -> float: ...
    def start(self, guess: Law, accuracy: Accuracy, /) -> StationaryState: ...
    def carried(self, columns: Array, source: Space, target: Space, /) -> Array: ...
    def joined(self, first: Space, second: Space, /) -> Space: ...
    def correct(self, state: StationaryState, constraint: Border | None, /) -> NewtonResult: ...
    def resolve(
        self, state: StationaryState, accuracy: Accuracy, trims: bool, disturbance: Array, /
    ) -> NewtonResult: ...
    def relax(self, state: StationaryState, longest: float, /) -> NewtonResult: ...
    def modes(
        self,
        state: StationaryState,
        wanted: int,
        tolerance: float,
        hints: Array,
        target: complex,
        /,
    ) -> tuple[ComplexArray, ComplexArray, Array, float]: ...
    def rates(self, state: StationaryState, /) -> Array | None: ...
    def neutral_modes(self, state: StationaryState, /) -> int: ...
    def weights(self, state: StationaryState, /) -> Array: ...
    def location_scale(self, state: StationaryState, /) -> tuple[Array, Array]: ...
    def distances(self, state: StationaryState, others: Sequence[StationaryState], /) -> Array: ...
    def errors(self, state: StationaryState, other: Array, /) -> tuple[float, float]: ...

class Reduction:
    def __init__(
        self,
        system: System,
        state: StationaryState,
        highest: float,
        tolerance: float,
        explores: bool,
        /,
    ) -> None: ...
    @property
    def shift(self) -> float: ...
    @property
    def rate_scale(self) -> float: ...
    @property
    def neutral_modes(self) -> int: ...
    def grown(self, size: int, /) -> tuple[Array, Array, Array, Array, Array]: ...

class LineSystem(System):
    def __init__(self, setup: LineSetup, invariances: Invariances, /) -> None: ...
    def history(self, state: StationaryState, /) -> LineHistory: ...

class QuadratureSystem(LineSystem):
    def image(self, state: StationaryState, accuracy: Accuracy, /) -> StationaryState | None: ...

class BoxSystem(System):
    def __init__(self, setup: BoxSetup, invariances: Invariances, tol: float, /) -> None: ...
    def history(self, state: StationaryState, cdf_error: float, /) -> BoxHistory: ...

class AffineSystem(System):
    def __init__(self, problem: Problem, invariances: Invariances, reshapes: bool, /) -> None: ...
    def law(self, state: StationaryState, /) -> Law: ...
    def loop(self, state: StationaryState, /) -> tuple[Array, Array, Array, list[int], Array]: ...
    def response(self, state: StationaryState, delays: Array, /) -> Array: ...
