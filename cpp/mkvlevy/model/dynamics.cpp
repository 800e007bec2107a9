#include "mkvlevy/model/dynamics.hpp"

#include <algorithm>

namespace mkvlevy {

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

}  // namespace mkvlevy
