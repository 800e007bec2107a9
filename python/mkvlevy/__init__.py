"""McKean-Vlasov SDEs with Lévy jumps::

    dX = drift(t, X, law of X) dt + sigma(t, X, law of X) dW + dJ

Write the equation in a `Model` with `X`, `Y`, `E` and `t`, and the parts in `levy`, `law`, `domain`
and `coef`. Then call `solve` for its law in time, `stationary` for its equilibria, `continuation`
for its phase diagram, or `simulate` for particles.
The Fourier method is that of Ankush Agarwal and Stefano Pagliarani.
"""

from . import benchmarks, coef, domain, law, levy
from ._analysis.diagram import Bifurcation, Branch, Diagram
from ._analysis.equilibrium import Equilibrium
from ._errors import AccuracyWarning, ConvergenceError, SolveManyError
from ._language.expression import E, Expression, X, Y, apply, t
from ._many import solve_many
from ._model import Model
from ._simulate import Simulation, simulate
from ._solution import Solution, Stats
from ._solve import picard, solve
from ._stationary import continuation, stationary

__version__ = "0.2.0"

__all__ = [
    "AccuracyWarning",
    "Bifurcation",
    "Branch",
    "ConvergenceError",
    "Diagram",
    "E",
    "Equilibrium",
    "Expression",
    "Model",
    "Simulation",
    "Solution",
    "SolveManyError",
    "Stats",
    "X",
    "Y",
    "apply",
    "benchmarks",
    "coef",
    "continuation",
    "domain",
    "law",
    "levy",
    "picard",
    "simulate",
    "solve",
    "solve_many",
    "stationary",
    "t",
]
