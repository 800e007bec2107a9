// Small matrices whose entries are quartets. So one pass serves four complex systems.
#pragma once

#include "mkvlevy/numeric/simd/kernels.hpp"
#include "mkvlevy/numeric/simd/vec.hpp"

namespace mkvlevy::simd::MKVLEVY_ISA {

using Four = double __attribute__((vector_size(32), aligned(8), may_alias));

struct __attribute__((may_alias)) Fours {
  Four re, im;
};

inline void multiply_quartets(Size n, Size columns, const Quartet* left, const Quartet* right,
                              Quartet* result, bool subtract) {
  const auto* a = reinterpret_cast<const Fours*>(left);
  const auto* b = reinterpret_cast<const Fours*>(right);
  auto* c = reinterpret_cast<Fours*>(result);
  for (Size j = 0; j < columns; ++j) {
    for (Size i = 0; i < n; i += 2) {
      // Eight chains of sums keep the processor busy.
      Fours straight[2] = {};
      Fours crossed[2] = {};
      for (Size k = 0; k < n; ++k) {
        const Fours& factor = b[k + j * n];
#pragma GCC unroll 2
        for (Size r = 0; r < 2; ++r) {
          const Fours& entry = a[i + r + k * n];
          straight[r].re += entry.re * factor.re;
          straight[r].im += entry.im * factor.re;
          crossed[r].re += entry.im * factor.im;
          crossed[r].im += entry.re * factor.im;
        }
      }
#pragma GCC unroll 2
      for (Size r = 0; r < 2; ++r) {
        const Four re = straight[r].re - crossed[r].re;
        const Four im = straight[r].im + crossed[r].im;
        Fours& to = c[i + r + j * n];
        to.re = subtract ? to.re - re : re;
        to.im = subtract ? to.im - im : im;
      }
    }
  }
}

// Gauss and Jordan's method, by columns.
inline void invert_quartets(Size n, Quartet* matrix) {
  auto* a = reinterpret_cast<Fours*>(matrix);
  for (Size k = 0; k < n; ++k) {
    Fours* pivots = a + k * n;
    const Four size = pivots[k].re * pivots[k].re + pivots[k].im * pivots[k].im;
    const Four re = pivots[k].re / size;
    const Four im = -pivots[k].im / size;
    pivots[k].re = Four{} + 1;
    pivots[k].im = Four{};
    for (Size i = 0; i < n; ++i) {
      const Four real = pivots[i].re * re - pivots[i].im * im;
      pivots[i].im = pivots[i].re * im + pivots[i].im * re;
      pivots[i].re = real;
    }
    for (Size j = 0; j < n; ++j) {
      if (j == k) continue;
      Fours* column = a + j * n;
      const Four factor_re = column[k].re;
      const Four factor_im = column[k].im;
      column[k].re = column[k].im = Four{};
      for (Size i = 0; i < n; ++i) {
        column[i].re = column[i].re - pivots[i].re * factor_re + pivots[i].im * factor_im;
        column[i].im = column[i].im - pivots[i].re * factor_im - pivots[i].im * factor_re;
      }
    }
  }
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
