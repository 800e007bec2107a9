"""Probability distributions: initial laws, jump sizes, and what `Solution.law` returns.

Parameters have SciPy's names. A frozen `scipy.stats` distribution is accepted wherever a law is.
"""

from ._base import Law
from ._composite import Independent, Mixture
from ._discrete import Dirac, Empirical
from ._families import Cauchy, Exponential, Laplace, MultivariateNormal, Normal, Stable, Uniform
from ._from_cf import FromCF

__all__ = [
    "Cauchy",
    "Dirac",
    "Empirical",
    "Exponential",
    "FromCF",
    "Independent",
    "Laplace",
    "Law",
    "Mixture",
    "MultivariateNormal",
    "Normal",
    "Stable",
    "Uniform",
]
