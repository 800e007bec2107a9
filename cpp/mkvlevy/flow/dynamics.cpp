#include "mkvlevy/flow/dynamics.hpp"

#include <algorithm>

#include "mkvlevy/base/context.hpp"
#include "mkvlevy/base/polynomial.hpp"

namespace mkvlevy {

Matrix Affine::change(const Matrix& all_signals) const {
  if (!varies()) return Matrix::Zero(constant.size(), all_signals.cols());
  Matrix used(count(signals), all_signals.cols());
  for (Index k = 0; k < used.rows(); ++k) used.row(k) = all_signals.row(signals[k]);
  return product(slopes, used);
}

Matrix Affine::at(const Matrix& all_signals) const {
  Matrix values = change(all_signals);
  values.colwise() += constant;
  return values;
}

Matrix Dynamics::drift(const Matrix& signals) const {
  Matrix values = beta.at(signals);
  values.colwise() += jumps.center;
  return values;
}

Matrix Dynamics::diffusion(const Vector& signals) const {
  const Matrix values = sigma.at(signals);
  const auto root = with_rows(values, dim());
  return product(root, root.transpose()) + jumps.gauss;
}

double Dynamics::rate(const Matrix& signals) const {
  if (!alpha.varies())
    return flow_rate(Eigen::Map<const Matrix>(alpha.constant.data(), dim(), dim()));
  double fastest = 0;
  for (Index j = signals.cols() - 1; j >= 0; j -= std::max<Index>((signals.cols() - 1) / 2, 1)) {
    fastest = std::max(fastest, flow_rate(square(alpha.at(signals.col(j)), 0, dim())));
  }
  return fastest;
}

Index Path::window_of(double t) const {
  const auto first = mesh.begin() + 1;
  const auto last = mesh.end() - 1;
  return (right_continuous ? std::upper_bound(first, last, t) : std::lower_bound(first, last, t)) -
         first;
}

Vector Path::coordinate(Index window, const Vector& t) const {
  Vector x = (t.array() - mesh[window]) / (mesh[window + 1] - mesh[window]);
  if (rooted && window == 0) x = x.cwiseSqrt();
  return x;
}

Matrix Path::in_window(Index window, const Vector& t) const {
  return product(pieces[window], legendre(pieces[window].cols(), coordinate(window, t)));
}

Matrix Path::at(const Vector& t) const {
  Matrix values(pieces.front().rows(), t.size());
  for (Index first = 0, n = 0; first < t.size(); first += n) {
    const Index window = window_of(t[first]);
    for (n = 1; n < 256 && first + n < t.size() && window_of(t[first + n]) == window;) ++n;
    values.middleCols(first, n) = in_window(window, t.segment(first, n));
    poll();
  }
  return values;
}

}  // namespace mkvlevy
