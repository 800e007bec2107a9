"""The description of an equation."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from .. import _core
from .._compiler.dynamics import Dynamics
from .._formulas.graph import LAW, TIME, Formula, rewritten
from .._language.black_box import BlackBox
from .._language.expression import Expression, X, holds_expression, node_of
from .._language.node import Node
from .._language.operations import Constant
from .._support import checks
from .._support.checks import Array
from .._support.names import checked_names
from ..coef import Function, Ridge
from ..coef._term import as_node
from ..law._base import Law
from ..law._composite import as_law, in_dimension
from ..levy._base import Jumps, as_jumps, nodes_of
from .coefficients import AVERAGED, Noises
from .common import GivenPath
from .equation import Equation
from .events import Extent
from .extents import checked_domain, extents_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Coefficient: TypeAlias = "Expression | ArrayLike | Sequence[Any] | Callable[..., Any]"


def _infer_dim(
    terms: dict[str, Node], others: dict[str, int], dim: int | None, more: list[Node]
) -> int:
    """`more` has the expressions of the jumps."""
    claims = [] if dim is None else [("dim", dim)]
    claims += [(name, size) for name, size in others.items() if size > 1]
    claims += [(name, size) for name, term in terms.items() for size in term.dims]
    lengths = [(name, term) for name, term in terms.items() if term.length > 1]
    claims += [(name, term.length) for name, term in lengths if term.claims_length]
    if not claims:
        terms = terms | {"jumps": max(more, key=lambda node: node.likely_dim)} if more else terms
        likely = max(terms, key=lambda name: terms[name].likely_dim)
        claims = [(name, term.length) for name, term in lengths[:1]] or [
            (likely, terms[likely].likely_dim)
        ]
    first_name, first = claims[0]
    for name, size in claims:
        if size != first:
            raise ValueError(
                f"{name} has dimension {size}, but {first_name} has {first}; make them agree"
            )
    return checks.integer(first, f"the dimension of {first_name}", 1, checks.MAX_DIM)


def at_particle(value: Any, name: str) -> Node:
    """For an argument that is not averaged: there a callable is a function of the particle."""
    if isinstance(value, (Expression, type)) or not callable(value):
        return as_node(value, name)
    if isinstance(value, np.ufunc) and value.nin == value.nout == 1:
        return node_of(value(X), name)
    return BlackBox(value, [node_of(X, name)], (), rows=True)


def _as_checked(given: Any, node: Node, averaged: bool) -> Any:
    if isinstance(node, Constant):
        return node.value
    if holds_expression(given):
        return given if isinstance(given, Expression) else Expression(node)
    if not averaged:
        return given
    return Ridge(given) if isinstance(given, np.ufunc) else Function(given)


class Model:
    """The equation dX = (E[a] X + E[b] + drift) dt + sigma dW + dJ + common_sigma dW0 + dJ0.

    All particles share W0 and J0, and E is the mean given those. A model is immutable, and is
    checked when it is built.

    Parameters
    ----------
    a : expression, coef.Term, callable or array_like
        It is averaged. A d x d matrix, or a scalar for that multiple of the identity.
    b : expression, coef.Term, callable or array_like
        It is averaged. A vector, or a scalar for that multiple of (1, ..., 1).
    drift : expression, callable or array_like
        It acts on the particle itself, as in ``X - X**3 + E(X)``. Its shape is that of `b`. A
        callable takes x of shape (n, d).
    sigma : expression, callable or array_like
        It too acts on the particle. A d x q matrix, a vector for a diagonal one, or a scalar. It
        may be singular or zero.
    jumps : levy.Jumps, optional
        The process J. A one-dimensional one stands for independent copies. It may be scaled by an
        expression, and may hold a `Jump` at a rate.
    initial : law.Law, frozen SciPy distribution, number or vector
        The law of X_0. A one-dimensional one stands for independent copies.
    dim : int, optional
        The dimension d, where the other arguments do not show it.
    domain : domain.Circle, domain.Interval or a list, optional
        Where X lives: one for all coordinates, or one for each with None for a whole line.
    names : str or sequence of str, optional
        The names of the coordinates, for plots and tables.
    common_sigma : expression, callable or array_like
        As `sigma`, for the Brownian motion W0.
    common_jumps : levy.Jumps, optional
        As `jumps`, for the process J0. It may be scaled by an expression.
    calculus : {"ito", "stratonovich"}
        The sense of both Brownian integrals. Jumps are always taken as Itô does.

    Attributes
    ----------
    a, b, drift, sigma, jumps, initial, dim, domain, names, common_sigma, common_jumps, calculus
        The arguments, as checked.
    """

    __slots__ = ("__weakref__", "_arguments", "_equation", "_given")

    def __init__(
        self,
        a: Coefficient = 0.0,
        b: Coefficient = 0.0,
        *,
        drift: Coefficient = 0.0,
        sigma: Coefficient = 0.0,
        jumps: Jumps | None = None,
        initial: Any = 0.0,
        dim: int | None = None,
        domain: Extent | Sequence[Extent] = None,
        names: str | Sequence[str] | None = None,
        common_sigma: Coefficient = 0.0,
        common_jumps: Jumps | None = None,
        calculus: Literal["ito", "stratonovich"] = "ito",
    ) -> None:
        if not isinstance(calculus, str) or calculus not in ("ito", "stratonovich"):
            raise ValueError(f"calculus must be 'ito' or 'stratonovich', not {calculus!r}")
        given = {"a": a, "b": b, "drift": drift, "sigma": sigma}
        if not (isinstance(common_sigma, float) and common_sigma == 0):
            given["common_sigma"] = common_sigma
        terms = {
            name: (as_node if name in AVERAGED else at_particle)(value, name)
            for name, value in given.items()
        }
        start, region = as_law(initial, "initial"), checked_domain(domain)
        labels = checked_names(names)
        sizes = {
            "names": len(labels or "x"),
            "initial": start.dim,
            "jumps": 1 if jumps is None else as_jumps(jumps, "jumps").dim,
            "common_jumps": 1
            if common_jumps is None
            else as_jumps(common_jumps, "common_jumps").dim,
            "domain": len(region) if isinstance(region, tuple) else 1,
        }
        given_dim = None if dim is None else checks.integer(dim, "dim", 1, checks.MAX_DIM)
        d = _infer_dim(terms, sizes, given_dim, nodes_of(jumps) + nodes_of(common_jumps))
        if labels and len(labels) != d:
            raise ValueError(f"names holds one name; give one for each of the {d} coordinates")
        self._arguments: dict[str, Any] = {
            **{
                name: _as_checked(given[name], node, name in AVERAGED)
                for name, node in terms.items()
            },
            "jumps": jumps,
            "initial": start,
            "dim": d,
            "domain": region,
            "names": labels,
        }
        if common_jumps is not None:
            self._arguments["common_jumps"] = common_jumps
        if calculus != "ito":
            self._arguments["calculus"] = calculus
        if isinstance(node := terms["drift"], Constant) and not node.shape and node.value == 0:
            del terms["drift"]

        #: Only a model that `given_path` makes has this before it is initialised.
        self._given: GivenPath | None = getattr(self, "_given", None)
        noises = Noises(common_jumps, calculus != "ito", self._given)
        self._equation = Equation(terms, jumps, self.initial, extents_of(region, d), noises)

    @property
    def drift(self) -> Any:
        """The part of the drift that acts on the particle itself."""
        return self._arguments["drift"]

    @property
    def domain(self) -> Any:
        """Where X lives, or None for the whole space."""
        return self._arguments["domain"]

    @property
    def names(self) -> tuple[str, ...] | None:
        """The names of the coordinates, if they were given."""
        names: tuple[str, ...] | None = self._arguments["names"]
        return names

    @property
    def a(self) -> Any:
        """What is averaged, and then multiplies X in the drift."""
        return self._arguments["a"]

    @property
    def b(self) -> Any:
        """What is averaged, and then added to the drift."""
        return self._arguments["b"]

    @property
    def sigma(self) -> Any:
        """The volatility."""
        return self._arguments["sigma"]

    @property
    def jumps(self) -> Jumps | None:
        """The jump process, if any."""
        jumps: Jumps | None = self._arguments["jumps"]
        return jumps

    @property
    def common_sigma(self) -> Any:
        """The volatility of the Brownian motion that all particles share."""
        return self._arguments.get("common_sigma", checks.finite_array(0.0, "common_sigma"))

    @property
    def common_jumps(self) -> Jumps | None:
        """The jump process that all particles share, if any."""
        jumps: Jumps | None = self._arguments.get("common_jumps")
        return jumps

    @property
    def calculus(self) -> str:
        """The sense of the Brownian integrals."""
        return str(self._arguments.get("calculus", "ito"))

    @property
    def initial(self) -> Law:
        """The law of X_0, in d dimensions."""
        return in_dimension(self._arguments["initial"], self.dim)

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self._arguments["dim"])

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._arguments, self._given)

    def __repr__(self) -> str:
        shown = dict(self._arguments)
        is_zero = {
            name: isinstance(shown[name], np.ndarray) and not shown[name].any()
            for name in ("a", "b", "drift")
        }
        for name in ["drift"] if is_zero["drift"] else [name for name in is_zero if is_zero[name]]:
            del shown[name]
        for name in ("domain", "names"):
            if shown[name] is None:
                del shown[name]
        return checks.call_text("Model", **shown)


def equation_of(model: Model) -> Equation:
    return model._equation  # noqa: SLF001


def compiled(model: Model, user: str = "solve") -> _core.Problem:
    """The model as the Fourier engine takes it. `user` names the call that needs that."""
    equation = equation_of(model)
    if not isinstance(equation.fourier, str):
        return equation.fourier.core
    if equation.not_affine:
        anything = "simulate or method='particles', which take any model,"
        engine = "solve" if equation.fits_grid else anything
        raise ValueError(
            f"model must be affine for {user}, but {equation.not_affine}; use {engine} and its "
            "expect for means"
        )
    raise ValueError(equation.fourier)


def alpha_from(model: Model, functionals: Array) -> Array:
    """A matrix for each column of functionals."""
    return compiled(model).alpha(functionals).T.reshape(-1, model.dim, model.dim).swapaxes(1, 2)


def beta_from(model: Model, functionals: Array) -> Array:
    return compiled(model).beta(functionals).T


def watching(model: Model, f: object, name: str) -> Model:
    """A copy whose grid solves hold the mean of f to their tolerance."""
    same = copy.copy(model)
    equation_of(same).vary(equation_of(same).coefficients.mean_of(f, name).flat)
    return same


def perturbed(
    model: Model, f: object, drift: object, sigma: object
) -> tuple[Model, tuple[int, ...]]:
    """A copy that watches f, and whose grid has these two times an input added to its own. Also
    returns the shape of f."""
    equation = equation_of(same := copy.copy(model))
    own, nodes = equation.coefficients, (at_particle(drift, "drift"), at_particle(sigma, "sigma"))
    watched, dynamics = own.mean_of(f, "f"), own.with_input(own.dynamics(), *nodes)
    if any(formula.uses & TIME for formula in (*watched.flat, *dynamics.formulas())):
        raise ValueError("f, drift and sigma must not hold mk.t; the oscillation is given by omega")
    equation.vary(watched.flat, dynamics)
    return same, watched.shape


def with_held_flux(model: Model, index: int) -> Model:
    """A copy whose grid reads an input in place of one of its fluxes, and watches that flux."""
    equation = equation_of(same := copy.copy(model))
    flux, dynamics = equation.coefficients.fluxes()[index], equation.coefficients.dynamics()
    held = flux.algebra.node("input", (), None, LAW)

    def replaced(old: Formula, new: Formula) -> Formula:
        return held if old is flux or (old.op == "delay" and old.args[0] is flux) else new

    formulas = rewritten(dynamics.formulas(), replaced, lambda part: part.uses & LAW)
    equation.vary([flux], dynamics.with_formulas(iter(formulas)))
    return same


def with_dynamics(model: Model, change: Callable[[Dynamics], Dynamics]) -> Model:
    """A copy whose grid solves the changed equation."""
    equation = equation_of(same := copy.copy(model))
    equation.vary([], change(equation.coefficients.dynamics()))
    return same


def _rebuilt(arguments: dict[str, Any], given: GivenPath | None) -> Model:
    model = Model.__new__(Model)
    model._given = given  # noqa: SLF001
    Model.__init__(model, **arguments)
    return model


def given_path(model: Model, path: GivenPath, initial: Law | None = None) -> Model:
    """The ordinary model that a stretch of a path of the common noise leaves."""
    arguments = model._arguments  # noqa: SLF001
    return _rebuilt(arguments | {"initial": initial} if initial else arguments, path)


def without_common_noise(model: Model, user: str) -> Model:
    """Refuses any other. `user` names the call."""
    if equation_of(model).common:
        raise ValueError(
            f"the model has common noise, so its law is random, which {user} cannot take; use "
            "solve with common=mk.NoisePath.sample(model, T, steps), or simulate"
        )
    return model


def as_model(value: object, name: str = "model") -> Model:
    if not isinstance(value, Model):
        raise TypeError(f"{name} must be a mkvlevy.Model, not {type(value).__name__}")
    return value
