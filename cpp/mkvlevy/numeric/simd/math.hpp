// Elementary functions on vectors, good to a few ulps: a range reduction, then a Taylor polynomial.
#pragma once

#include "mkvlevy/numeric/simd/vec.hpp"

namespace mkvlevy::simd::MKVLEVY_ISA {

inline constexpr double kPi = 3.14159265358979323846;
inline constexpr double kLn2High = 0x1.62e42fee00000p-1;
inline constexpr double kLn2Low = 0x1.a39ef35793c76p-33;
// Adding this rounds to an integer and leaves the integer in the low bits.
inline constexpr double kRounder = 0x1.8p52;

consteval double inverse_factorial(int n) { return n < 2 ? 1.0 : inverse_factorial(n - 1) / n; }

/// 1/First! + x/(First + Step)! + ..., up to Last.
template <int First, int Step, int Last>
MKVLEVY_INLINE Vec factorial_series(Vec x) {
  if constexpr (First >= Last) {
    return splat(inverse_factorial(First));
  } else {
    return factorial_series<First + Step, Step, Last>(x) * x + inverse_factorial(First);
  }
}

/// 1/First + x/(First + 2) + ..., up to Last.
template <int First, int Last>
MKVLEVY_INLINE Vec odd_series(Vec x) {
  if constexpr (First >= Last) {
    return splat(1.0 / First);
  } else {
    return odd_series<First + 2, Last>(x) * x + 1.0 / First;
  }
}

/// e^x = power (1 + excess), with power a power of two; 0 below e^-709 and infinite above e^709.
struct SplitExp {
  Vec power, excess;
};

MKVLEVY_INLINE SplitExp split_exp(Vec x) {
  x = at_most(at_least(x, -709.1), 709.6);
  const Vec shifted = x * 1.4426950408889634 + (kRounder + 1023);
  const Vec n = shifted - (kRounder + 1023);
  const Vec r = (x - n * kLn2High) - n * kLn2Low;
  const Vec square = r * r;
  const Vec rest = factorial_series<2, 2, 12>(square) + r * factorial_series<3, 2, 13>(square);
  return {from_bits(to_bits(shifted) << 52U), r + square * rest};
}

MKVLEVY_INLINE Vec exp(Vec x) {
  const auto [power, excess] = split_exp(x);
  return power * (1.0 + excess);
}

MKVLEVY_INLINE Vec expm1(Vec x) {
  const auto [power, excess] = split_exp(at_most(x, 709.0));
  return power * excess + (power - 1.0);
}

/// For positive normal x.
MKVLEVY_INLINE Vec log(Vec x) {
  constexpr std::uint64_t kSqrtHalf = 0x3fe6a09e667f3bcdULL;
  constexpr std::uint64_t kOne = 0x3ff0000000000000ULL;
  const Bits biased = (to_bits(x) + (kOne - kSqrtHalf)) >> 52U;
  const Vec mantissa = from_bits(to_bits(x) - (biased << 52U) + kOne);
  const Vec n = from_bits(biased | to_bits(splat(0x1p52))) - (0x1p52 + 1023);
  const Vec s = (mantissa - 1.0) / (mantissa + 1.0);
  return n * kLn2High + (2.0 * s * odd_series<1, 21>(s * s) + n * kLn2Low);
}

MKVLEVY_INLINE Vec log1p(Vec x) {
  const Vec sum = 1.0 + x;
  return log(sum) + (x - (sum - 1.0)) / sum;
}

struct SinCos {
  Vec sin, cos;
};

/// Past |x| = 1e6 the error grows to that of rounding x itself, and the values stay bounded.
MKVLEVY_INLINE SinCos sincos(Vec x) {
  const Vec shifted = x * (2 / kPi) + kRounder;
  const Vec n = shifted - kRounder;
  Vec r = ((x - n * 0x1.921fb54400000p0) - n * 0x1.0b4611a600000p-34) - n * 0x1.3198a2e037073p-69;
  r = at_most(at_least(r, -1.0), 1.0);
  const Vec minus_square = -r * r;
  const Vec s = r + r * minus_square * factorial_series<3, 2, 15>(minus_square);
  const Vec c = 1.0 + minus_square * factorial_series<2, 2, 16>(minus_square);
  const Bits quadrant = to_bits(shifted);
  const Bits swap = (to_bits(s) ^ to_bits(c)) & -(quadrant & 1U);
  return {from_bits(to_bits(s) ^ swap ^ ((quadrant << 62U) & kSignBit)),
          from_bits(to_bits(c) ^ swap ^ (((quadrant + 1U) << 62U) & kSignBit))};
}

MKVLEVY_INLINE Vec atan2(Vec y, Vec x) {
  constexpr double kSqrt3 = 1.7320508075688772;
  const auto steep = abs(y) > abs(x);
  const Vec small = steep ? abs(x) : abs(y);
  const Vec large = at_least(steep ? abs(y) : abs(x), 1e-300);
  const auto turned = small > (2 - kSqrt3) * large;
  const Vec t =
      (turned ? kSqrt3 * small - large : small) / (turned ? kSqrt3 * large + small : large);
  Vec angle = t * odd_series<1, 27>(-t * t) + (turned ? splat(kPi / 6) : Vec{});
  angle = steep ? kPi / 2 - angle : angle;
  return with_sign_of(x < 0.0 ? kPi - angle : angle, y);
}

MKVLEVY_INLINE Vec tanh(Vec x) {
  const Vec e = expm1(-2.0 * abs(x));
  return with_sign_of(-e / (2.0 + e), x);
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
