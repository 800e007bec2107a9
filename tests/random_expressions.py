"""Seeded random expressions. Each is a function that takes NumPy's arrays or expressions alike."""

import operator

import numpy as np
from scipy import special

UNARY = [
    *(np.sin, np.cos, np.tanh, np.arctan, np.arcsinh, np.abs, np.negative, np.square, np.cbrt),
    *(special.erf, special.erfc, special.ndtr, special.expit, special.log_expit, special.j0),
    *(np.sinc, np.sign, np.floor, np.ceil, np.rint, np.trunc),
    lambda a: np.exp(-(a**2)),
    lambda a: np.expm1(np.sin(a)),
    lambda a: np.log(0.3 + a * a),
    lambda a: np.log1p(np.abs(a)),
    lambda a: np.sqrt(1 + a**2),
    lambda a: np.tan(np.tanh(a)),
    lambda a: np.arcsin(np.sin(a) / 2) + np.arccos(np.cos(a) / 2),
    lambda a: np.sinh(np.cos(a)) * np.cosh(np.sin(a)),
    lambda a: np.arctanh(np.sin(a) / 2) - np.arccosh(2 + a * a),
    lambda a: np.exp2(np.cos(a)) + np.log2(2 + a * a) - np.log10(1 + abs(a)),
    lambda a: np.clip(a, -0.41, 0.73),
    lambda a: (1.5 + np.sin(a)) ** -2.3,
    lambda a: 1 / (2 + np.cos(a)) ** 3,
    lambda a: a % 0.737 + a // 0.613,
]
BINARY = [
    *(operator.add, operator.sub, operator.mul, np.minimum, np.maximum, np.hypot, np.logaddexp),
    lambda a, b: a / (1 + b * b),
    lambda a, b: np.arctan2(a, 1.1 + np.sin(b)),
    lambda a, b: (2 + np.cos(a)) ** np.sin(b),
    lambda a, b: np.where(a < b + 0.0123, a, b * b),
    lambda a, b: 1.0 * ((a > 0.211) & (b <= 0.347) | ~(a >= b - 0.517)),
    lambda a, b: np.heaviside(a - 0.0719, 0.5) * np.copysign(a, b - 0.0311),
]


def random_function(rng, depth):
    if depth == 0:
        k, scale, shift = rng.integers(3), rng.normal(), rng.normal()
        return lambda x: scale * x[k] + shift
    first = random_function(rng, depth - 1)
    if rng.random() < 0.5:
        outer, scale = UNARY[rng.integers(len(UNARY))], rng.normal()
        return lambda x: scale * outer(first(x))
    outer, second = BINARY[rng.integers(len(BINARY))], random_function(rng, rng.integers(depth))
    return lambda x: outer(first(x), second(x))
