// Circulant matrices along an axis of a tensor, in O(sqrt n) operations an entry.
//
// Cut into q pieces of length p, a line sees a block circulant matrix. A real Fourier transform
// across the pieces leaves q / 2 blocks of order 2 p. That is one stage of Cooley and Tukey's
// splitting, and keeps to matrix products.
//
// We use no library's FFT: for 32 to 512 nodes Eigen's took 2 to 8 times as long, and FFTW, which
// is faster at some lengths, is under the GPL and out of pip's reach.
#pragma once

#include "mkvlevy/numeric/tensor.hpp"

namespace mkvlevy {

/// The number of pieces that suits lines of this even length. It is two if they are short.
Index pieces_for(Index length);
/// The orthogonal Fourier transform across an even number of pieces. Rows 2 g and 2 g + 1 hold the
/// frequency g, and the first two rows also hold the highest one.
Matrix across_pieces(Index pieces);

class CirculantMap {
 public:
  CirculantMap() = default;
  /// The matrix must be circulant, and of even order.
  CirculantMap(const Matrix& map, Index axis);

  [[nodiscard]] bool empty() const { return blocks_.empty(); }
  void apply(const Shape& shape, const double* in, double* out, bool add) const;

 private:
  Index axis_ = 0;
  /// With two pieces there is one block, which is the matrix itself.
  std::vector<Matrix> blocks_;
  AxisMap whole_, forward_, backward_;
};

}  // namespace mkvlevy
