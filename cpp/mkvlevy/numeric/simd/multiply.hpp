// A matrix product for each instruction set. Eigen's own is compiled for the baseline alone.
#pragma once

#include "mkvlevy/numeric/simd/kernels.hpp"
#include "mkvlevy/numeric/simd/vec.hpp"

namespace mkvlevy::simd::MKVLEVY_ISA {

/// A tile of Rows vectors by Columns columns, held in registers. `last` rows fill its last vector.
template <int Rows, int Columns, bool Full>
MKVLEVY_INLINE void multiply_tile(Size last, Size k, ConstBlock a, ConstBlock b, Block c,
                                  bool add) {
  const auto count = [last](int row) { return Full || row + 1 < Rows ? kLanes : last; };
  Vec sum[Columns][Rows] = {};
  for (Size l = 0; l < k; ++l) {
#pragma GCC unroll 4
    for (int i = 0; i < Rows; ++i) {
      const Vec x = load(a.data + l * a.stride + i * kLanes, count(i));
#pragma GCC unroll 4
      for (int j = 0; j < Columns; ++j) sum[j][i] += x * b.data[l + j * b.stride];
    }
  }
#pragma GCC unroll 4
  for (int j = 0; j < Columns; ++j) {
#pragma GCC unroll 4
    for (int i = 0; i < Rows; ++i) {
      double* to = c.data + j * c.stride + i * kLanes;
      store(to, add ? sum[j][i] + load(to, count(i)) : sum[j][i], count(i));
    }
  }
}

template <int Rows, bool Full>
void multiply_strip(Size last, Size k, Size n, ConstBlock a, ConstBlock b, Block c, bool add) {
  constexpr int kColumns = Rows * kLanes == 32 || Rows < 4 ? 4 : 2;
  Size j = 0;
  for (; j + kColumns <= n; j += kColumns) {
    multiply_tile<Rows, kColumns, Full>(last, k, a, {b.data + j * b.stride, b.stride},
                                        {c.data + j * c.stride, c.stride}, add);
  }
  for (; j < n; ++j) {
    multiply_tile<Rows, 1, Full>(last, k, a, {b.data + j * b.stride, b.stride},
                                 {c.data + j * c.stride, c.stride}, add);
  }
}

inline void multiply(Size m, Size k, Size n, ConstBlock a, ConstBlock b, Block c, bool add) {
  for (Size i = 0; i < m;) {
    const Size left = m - i;
    const ConstBlock from{a.data + i, a.stride};
    const Block to{c.data + i, c.stride};
    if (left >= 4 * kLanes) {
      multiply_strip<4, true>(kLanes, k, n, from, b, to, add);
    } else if (left > 3 * kLanes) {
      multiply_strip<4, false>(left - 3 * kLanes, k, n, from, b, to, add);
    } else if (left > 2 * kLanes) {
      multiply_strip<3, false>(left - 2 * kLanes, k, n, from, b, to, add);
    } else if (left > kLanes) {
      multiply_strip<2, false>(left - kLanes, k, n, from, b, to, add);
    } else {
      multiply_strip<1, false>(left, k, n, from, b, to, add);
    }
    i += 4 * kLanes;
  }
}

}  // namespace mkvlevy::simd::MKVLEVY_ISA
