// Legendre's polynomials of [0, 1] at many points.
#pragma once

#include "mkvlevy/numeric/simd/kernels.hpp"
#include "mkvlevy/numeric/simd/loops.hpp"

namespace mkvlevy::simd::MKVLEVY_ISA {

inline void legendre(const double* x, const double* factors, Size n, Size terms, double* out) {
  for_vectors(
      n, MKVLEVY_BODY {
        store(out + i, factors != nullptr ? load(factors + i, count) : splat(1), count);
      });
  for (Size k = 1; k < terms; ++k) {
    const double previous = 1 - 1 / static_cast<double>(k);
    const double* before = out + (k > 1 ? k - 2 : 0) * n;
    for_vectors(
        n, MKVLEVY_BODY {
          const Vec lifted = (2.0 * load(x + i, count) - 1.0) * load(out + (k - 1) * n + i, count);
          store(out + k * n + i, lifted + previous * (lifted - load(before + i, count)), count);
        });
  }
}

// Sixteen nodes at once hide the latency of the two recurrences.
inline void add_moments(const double* series, Stretch own, Stretch other, Nodes rule, Size terms,
                        double* sums) {
  constexpr Size kChains = FilonPanel::kTerms / kLanes;
  for (Size first = 0; first < rule.size; first += FilonPanel::kTerms) {
    Vec x[kChains];
    Vec now[kChains] = {};
    Vec last[kChains] = {};
    const auto place = [&](Stretch stretch) {
      for (Size c = 0; c < kChains; ++c)
        x[c] = 2 * stretch.length * load(rule.places + first + c * kLanes, kLanes) +
               (2 * stretch.start - 1);
    };
    const auto recur = [&](double rise, double fall, double added) {
#pragma GCC unroll 8
      for (Size c = 0; c < kChains; ++c) {
        const Vec next = rise * x[c] * now[c] + (added - fall * last[c]);
        last[c] = now[c];
        now[c] = next;
      }
    };
    place(own);
#pragma GCC unroll 16
    for (int k = FilonPanel::kTerms - 1; k >= 0; --k)
      recur((2.0 * k + 1) / (k + 1), (k + 1.0) / (k + 2), series[k]);
    place(other);
    for (Size c = 0; c < kChains; ++c)
      now[c] *= other.length * load(rule.weights + first + c * kLanes, kLanes);
    for (Size k = 0; k < terms; ++k) {
      Vec total = now[0];
      for (Size c = 1; c < kChains; ++c) total += now[c];
      double sum = 0;
      for (Size lane = 0; lane < kLanes; ++lane) sum += total[lane];
      sums[k] += sum;
      const double share = 1 / static_cast<double>(k + 1);
      recur(2 - share, 1 - share, 0);
    }
  }
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
