"""The description of an equation, and its translation for the core."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from . import _checks, _core
from ._checks import Array
from ._described import built, point
from .coef import Function, Ridge
from .coef._linear import Linear, Setting
from .coef._nodes import Constant, Node
from .coef._signals import Signals
from .coef._term import Term, as_node
from .law._base import Law
from .law._composite import as_law, in_dimension
from .levy._base import Jumps, as_jumps, built_in

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Coefficient: TypeAlias = "Term | ArrayLike | Callable[..., Any]"


def _infer_dim(terms: dict[str, Node], others: dict[str, int], dim: int | None) -> int:
    claims = [] if dim is None else [("dim", dim)]
    claims += [(name, size) for name, size in others.items() if size > 1]
    claims += [(name, size) for name, term in terms.items() for size in term.dims]
    claims += [(name, term.length) for name, term in terms.items() if term.length > 1]
    if not claims:
        return max(term.likely_dim for term in terms.values())
    first_name, first = claims[0]
    for name, size in claims:
        if size != first:
            raise ValueError(
                f"{name} has dimension {size}, but {first_name} has {first}; make them agree"
            )
    return _checks.integer(first, f"the dimension of {first_name}", 1, _checks.MAX_DIM)


def as_matrix(value: Array, name: str, dim: int) -> Array:
    if value.shape == (dim, dim):
        return value
    if value.shape == () or value.size == dim == 1:
        return value.item() * np.eye(dim)
    raise ValueError(
        f"{name} has shape {value.shape}; give a scalar or a {dim} x {dim} matrix, or change dim"
    )


def as_vector(value: Array, name: str, dim: int) -> Array:
    if value.shape == (dim,):
        return value
    if value.shape == () or value.size == dim == 1:
        return np.full(dim, value.item())
    raise ValueError(
        f"{name} has shape {value.shape}; give a scalar or a vector of length {dim}, or change dim"
    )


def _as_noise(value: Array, name: str, dim: int) -> Array:
    if value.ndim == 2 and len(value) == dim:
        return value
    if value.shape in ((), (dim,)):
        return np.eye(dim) * value
    raise ValueError(
        f"{name} has shape {value.shape}; give a scalar, a vector of length {dim} or a matrix "
        f"with {dim} rows"
    )


def _as_checked(given: Any, node: Node) -> Term | Array:
    if isinstance(node, Constant):
        return node.value
    if isinstance(given, Term):
        return given
    return Ridge(given) if isinstance(given, np.ufunc) else Function(given)


def _bound(term: Node, setting: Setting, shaped: Callable[[Array, str, int], Array]) -> Linear:
    return term.bind(setting).mapped(lambda v: shaped(np.asarray(v), setting.name, setting.dim))


class Model:
    """The equation dX = (E[a(X)] X + E[b(X)]) dt + sigma dW + dJ in R^d.

    A model is immutable, and is checked when it is built.

    Parameters
    ----------
    a : coef.Term, callable or array_like
        A d x d matrix, or a scalar for that multiple of the identity.
    b : coef.Term, callable or array_like
        A vector, or a scalar for that multiple of (1, ..., 1).
    sigma : array_like or coef.Feedback
        A d x q matrix, a vector for a diagonal one, or a scalar. It may be singular or zero.
    jumps : levy.Jumps, optional
        The process J. A one-dimensional one stands for independent copies.
    initial : law.Law, frozen SciPy distribution, number or vector
        The law of X_0. A one-dimensional one stands for independent copies.
    dim : int, optional
        The dimension d, where the other arguments do not show it.

    Attributes
    ----------
    a, b, sigma, jumps, initial, dim
        The arguments, as checked.
    """

    __slots__ = ("__weakref__", "_arguments", "_compiled", "_signals")

    def __init__(
        self,
        a: Coefficient = 0.0,
        b: Coefficient = 0.0,
        *,
        sigma: Term | ArrayLike = 0.0,
        jumps: Jumps | None = None,
        initial: Any = 0.0,
        dim: int | None = None,
    ) -> None:
        if callable(sigma) and not isinstance(sigma, Term):
            raise TypeError(
                "sigma cannot depend on the state; use coef.Feedback for a function of time and "
                "of expectations"
            )
        given = {"a": a, "b": b, "sigma": sigma}
        terms = {name: as_node(value, name) for name, value in given.items()}
        start = as_law(initial, "initial")
        sizes = {
            "initial": start.dim,
            "jumps": 1 if jumps is None else as_jumps(jumps, "jumps").dim,
        }
        given_dim = None if dim is None else _checks.integer(dim, "dim", 1, _checks.MAX_DIM)
        d = _infer_dim(terms, sizes, given_dim)
        self._arguments: dict[str, Any] = {
            **{name: _as_checked(given[name], node) for name, node in terms.items()},
            "jumps": jumps,
            "initial": start,
            "dim": d,
        }

        law = built(in_dimension(start, d))
        linears = [
            _bound(terms[name], Setting(name, d, law.center, law), shaped)
            for name, shaped in (("a", as_matrix), ("b", as_vector), ("sigma", _as_noise))
        ]
        signals = self._signals = Signals(linears, d)
        self._compiled = _core.Model(
            [signals.affine(linear) for linear in linears],
            point(np.zeros(d)) if jumps is None else built_in(jumps, d),
            law,
            signals.terms,
            sum(leaf.size for leaf in signals.feedback),
            signals,
            [time for leaf in signals.feedback for time in leaf.breaks],
        )

    @property
    def a(self) -> Any:
        """The term or the array whose mean is alpha."""
        return self._arguments["a"]

    @property
    def b(self) -> Any:
        """The term or the array whose mean is beta."""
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
    def initial(self) -> Law:
        """The law of X_0, in d dimensions."""
        return in_dimension(self._arguments["initial"], self.dim)

    @property
    def dim(self) -> int:
        """The dimension d."""
        return int(self._arguments["dim"])

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._arguments,)

    def __repr__(self) -> str:
        return _checks.call_text("Model", **self._arguments)


def compiled(model: Model) -> _core.Model:
    """The model as every engine of the core receives it."""
    return model._compiled  # noqa: SLF001


def alpha_from(model: Model, signals: Array) -> Array:
    """A matrix for each column of signals."""
    return compiled(model).alpha(signals).T.reshape(-1, model.dim, model.dim).swapaxes(1, 2)


def beta_from(model: Model, signals: Array) -> Array:
    return compiled(model).beta(signals).T


def _rebuilt(arguments: dict[str, Any]) -> Model:
    return Model(**arguments)


def as_model(value: object, name: str = "model") -> Model:
    if not isinstance(value, Model):
        raise TypeError(f"{name} must be a mkvlevy.Model, not {type(value).__name__}")
    return value
