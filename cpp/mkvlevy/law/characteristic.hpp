// Characteristic functions and their relatives on batches of frequencies: the hot path.
// Frequencies are rows, and results have a column for each law.
#pragma once

#include "mkvlevy/law/law.hpp"

namespace mkvlevy {

/// E e^{iu.X}.
Split characteristic(Laws laws, const Matrix& u);

/// Evaluates the characteristic functions in blocks of frequencies. Each is handed to `use(block,
/// first row, values)` while it is in the cache, on any thread. `blocks(count)` is called first.
void for_characteristic_blocks(Laws laws, const Matrix& u, const std::function<void(Index)>& blocks,
                               const std::function<void(Index, Index, const Split&)>& use);

/// E e^{iu.(X - center)}, which a change of drift leaves alone.
Split centered_characteristic(Laws laws, const Matrix& u);

/// Multiplies column j by e^{iu.centers.col(j)}.
Split recentered(const Split& values, const Matrix& u, const Matrix& centers);

/// A bound on log |E e^{iu.X}| that does not dip and recover.
Matrix log_envelope(Laws laws, const Matrix& u);

/// A bound on log E e^{theta.(X - center)}: infinite or NaN where none is known.
Matrix log_mgf(Laws laws, const Matrix& theta);

/// The characteristic function of one law, plus `offset`, on a raw batch and the calling thread.
void characteristic(const Law& law, const double* u, Index n, simd::Pair out, double offset);

/// log E e^{iu.X}, for a law whose sources are all processes.
ComplexVector exponent(const Law& law, const Matrix& u);
/// Whether such a law ever changes one coordinate.
bool moves_along(const Law& law, Index axis);

/// Each increment's exponent at unit weight, with a column for each increment.
Split increment_exponents(const Source& source, const Matrix& u);

}  // namespace mkvlevy
