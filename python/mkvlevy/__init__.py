"""McKean-Vlasov SDEs with Lévy jumps::

    dX = drift(t, X, law of X) dt + sigma(t, X, law of X) dW + dJ

Write the equation in a `Model` with `X`, `Y`, `E` and `t`, and the parts in `levy`, `law`, `domain`
and `coef`. Then call `solve` for its law in time, `stationary` for its equilibria, `continuation`
for its phase diagram, `simulate` for particles, or `fit` for the parameters that some `data` show.
The Fourier method is that of Ankush Agarwal and Stefano Pagliarani.
"""

import typing as _typing

from . import coef, data, domain, law, levy
from ._language.events import delay, flux
from ._language.expression import E, Expression, X, Y, apply, density, t
from ._model.model import Model
from ._model.noise_path import NoisePath
from ._support.errors import AccuracyWarning, ConvergenceError, SolveManyError
from .levy._events import Jump

if _typing.TYPE_CHECKING:
    from . import benchmarks
    from ._analysis.calls import continuation, stationary
    from ._analysis.diagram import Bifurcation, Branch, Diagram
    from ._analysis.equilibrium import Equilibrium
    from ._inference.fit import fit
    from ._inference.likelihood import loglikelihood
    from ._inference.result import Fit
    from ._inference.sensitivity import sensitivity
    from ._results.simulation import Simulation
    from ._results.solution import Solution, Stats
    from ._solvers.many import solve_many
    from ._solvers.simulate import simulate
    from ._solvers.solve import picard, solve
else:
    #: These load when they are first asked for, so that the import is quick.
    _LATER = {
        "Bifurcation": "._analysis.diagram",
        "Branch": "._analysis.diagram",
        "Diagram": "._analysis.diagram",
        "Equilibrium": "._analysis.equilibrium",
        "Fit": "._inference.result",
        "Simulation": "._results.simulation",
        "Solution": "._results.solution",
        "Stats": "._results.solution",
        "benchmarks": ".benchmarks",
        "continuation": "._analysis.calls",
        "fit": "._inference.fit",
        "loglikelihood": "._inference.likelihood",
        "picard": "._solvers.solve",
        "sensitivity": "._inference.sensitivity",
        "simulate": "._solvers.simulate",
        "solve": "._solvers.solve",
        "solve_many": "._solvers.many",
        "stationary": "._analysis.calls",
    }

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name not in _LATER:
            raise AttributeError(f"module 'mkvlevy' has no attribute {name!r}")
        module = import_module(_LATER[name], __name__)
        return globals().setdefault(name, getattr(module, name, module))

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATER})


__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "Bifurcation",
    "Branch",
    "ConvergenceError",
    "Diagram",
    "E",
    "Equilibrium",
    "Expression",
    "Fit",
    "Jump",
    "Model",
    "NoisePath",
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
    "data",
    "delay",
    "density",
    "domain",
    "fit",
    "flux",
    "law",
    "levy",
    "loglikelihood",
    "picard",
    "sensitivity",
    "simulate",
    "solve",
    "solve_many",
    "stationary",
    "t",
]
