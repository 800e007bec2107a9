"""McKean-Vlasov SDEs with Lévy jumps, solved through the characteristic function.

    dX = (E[a(X)] X + E[b(X)]) dt + sigma dW + dJ

Describe the equation with `Model` and the parts in `coef`, `levy` and `law`, then call `solve`.
The method is that of Ankush Agarwal and Stefano Pagliarani.
"""

from . import benchmarks, coef, law, levy
from ._errors import AccuracyWarning, ConvergenceError, SolveManyError
from ._many import solve_many
from ._model import Model
from ._simulate import Simulation, simulate
from ._solution import Solution, Stats
from ._solve import picard, solve

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Model",
    "Simulation",
    "Solution",
    "SolveManyError",
    "Stats",
    "benchmarks",
    "coef",
    "law",
    "levy",
    "picard",
    "simulate",
    "solve",
    "solve_many",
]
