// Many linear systems with one pattern, solved side by side without pivoting.
#pragma once

#include "mkvlevy/numeric/simd/kernels.hpp"
#include "mkvlevy/numeric/simd/vec.hpp"

namespace mkvlevy::simd::MKVLEVY_ISA {

inline constexpr Size kSkylineVectors = kMostLanes / kLanes;

/// out -= the sum of a[k] b[k], where every number is kMostLanes wide.
MKVLEVY_INLINE void subtract_products(const double* a, const double* b, Size n, double* out) {
  Vec sums[kSkylineVectors] = {};
  for (Size k = 0; k < n * kMostLanes; k += kMostLanes) {
#pragma GCC unroll 4
    for (Size v = 0; v < kSkylineVectors; ++v)
      sums[v] += load(a + k + v * kLanes) * load(b + k + v * kLanes);
  }
#pragma GCC unroll 4
  for (Size v = 0; v < kSkylineVectors; ++v)
    store(out + v * kLanes, load(out + v * kLanes) - sums[v]);
}

MKVLEVY_INLINE void multiply_lanes(const double* by, double* out) {
#pragma GCC unroll 4
  for (Size v = 0; v < kMostLanes; v += kLanes) store(out + v, load(out + v) * load(by + v));
}

inline void factor_skyline(Skyline pattern, const double* matrix, double step, double* factors) {
  for (Size k = 0; k < pattern.starts[pattern.order] * kMostLanes; k += kLanes)
    store(factors + k, -step * load(matrix + k));
  for (Size i = 0; i < pattern.order; ++i) {
    const Size first = pattern.firsts[i];
    const auto row = [&](Size of, Size j) { return factors + pattern.lower(of, j) * kMostLanes; };
    const auto column = [&](Size j, Size of) {
      return factors + pattern.upper(j, of) * kMostLanes;
    };
    for (Size j = first; j < i; ++j) {
      const Size from = first > pattern.firsts[j] ? first : pattern.firsts[j];
      subtract_products(row(j, from), column(from, i), j - from, column(j, i));
      subtract_products(row(i, from), column(from, j), j - from, row(i, j));
      multiply_lanes(column(j, j), row(i, j));
    }
    double* pivot = column(i, i);
    subtract_products(row(i, first), column(first, i), i - first, pivot);
    for (Size v = 0; v < kMostLanes; v += kLanes) store(pivot + v, 1.0 / (1.0 + load(pivot + v)));
  }
}

inline void solve_skyline(Skyline pattern, const double* factors, double* b) {
  for (Size i = 0; i < pattern.order; ++i) {
    const Size first = pattern.firsts[i];
    subtract_products(factors + pattern.lower(i, first) * kMostLanes, b + first * kMostLanes,
                      i - first, b + i * kMostLanes);
  }
  for (Size i = pattern.order - 1; i >= 0; --i) {
    double* own = b + i * kMostLanes;
    multiply_lanes(factors + pattern.upper(i, i) * kMostLanes, own);
    const double* column = factors + pattern.upper(pattern.firsts[i], i) * kMostLanes;
    for (double* to = b + pattern.firsts[i] * kMostLanes; to < own;
         to += kMostLanes, column += kMostLanes) {
#pragma GCC unroll 4
      for (Size v = 0; v < kMostLanes; v += kLanes)
        store(to + v, load(to + v) - load(column + v) * load(own + v));
    }
  }
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
