"""Terms: the functions a and b whose means drive the drift.

Terms combine with ``+``, ``-``, ``array * term``, ``term / number`` and ``matrix @ term``, and can
be called on points. A ridge term is a function of z = w.x + shift: a vector w gives one value, a
k x d matrix gives k, and a number applies it to each coordinate.
"""

from ._feedback import Feedback
from ._fourier import Damped, FromTransform, Gaussian
from ._ridge import Arctan, Cos, Lorentzian, Power, Ridge, Sin, Step, Tanh
from ._term import Function, Term

__all__ = [
    "Arctan",
    "Cos",
    "Damped",
    "Feedback",
    "FromTransform",
    "Function",
    "Gaussian",
    "Lorentzian",
    "Power",
    "Ridge",
    "Sin",
    "Step",
    "Tanh",
    "Term",
]
