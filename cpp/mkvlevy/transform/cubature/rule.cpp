#include "mkvlevy/transform/cubature/rule.hpp"

#include "mkvlevy/law/characteristic.hpp"

namespace mkvlevy {
namespace {

/// A box with more than this many times the nodes allowed is not searched: in up to five
/// dimensions, half of an ellipsoid that is not thin fills more of it.
constexpr double kLargestLatticeBox = 32;

}  // namespace

Rule Rule::scalar(Matrix nodes, const ComplexVector& weights, double constant, Matrix slack,
                  double error) {
  const Index dim = nodes.cols();
  return {std::move(nodes),
          Vector::Zero(dim),
          weights.real().transpose(),
          -weights.imag().transpose(),
          Vector::Constant(1, constant),
          Vector::Ones(1),
          std::move(slack),
          error};
}

Matrix Rule::weighted_sum(Index first, const Split& cf) const {
  const Index n = cf.re.rows();
  if (re.rows() > 1)
    return product(re.middleCols(first, n), cf.re) + product(im.middleCols(first, n), cf.im);
  const Eigen::Map<const Vector> on_re(re.data() + first, n);
  const Eigen::Map<const Vector> on_im(im.data() + first, n);
  Matrix values(1, cf.re.cols());
  for (Index j = 0; j < values.cols(); ++j)
    values(j) = on_re.dot(cf.re.col(j)) + on_im.dot(cf.im.col(j));
  return values;
}

Matrix Rule::apply(const Split& centered, const Matrix& centers) const {
  const Matrix offsets = centers.colwise() - origin;
  Matrix values = weighted_sum(0, recentered(centered, nodes, offsets));
  values.colwise() += constant;
  return values;
}

Matrix Rule::apply(Laws laws) const {
  std::vector<Law> moved;
  if (!origin.isZero(0)) {
    moved.assign(laws.begin(), laws.end());
    for (Law& law : moved) law.center -= origin;
    laws = moved;
  }
  // Blocks are added in order, whichever thread made them.
  std::vector<Matrix> parts;
  for_characteristic_blocks(
      laws, nodes, [&](Index blocks) { parts.resize(blocks); },
      [&](Index block, Index first, const Split& cf) { parts[block] = weighted_sum(first, cf); });
  Matrix values = constant.replicate(1, count(laws));
  for (const Matrix& part : parts) values += part;
  return values;
}

void Rule::prune(const Vector& worth, double tolerance) {
  // The largest threshold of the form tolerance / 4^k that drops little enough.
  double threshold = tolerance;
  while ((worth.array() < threshold).select(worth, 0).sum() > tolerance) threshold /= 4;
  Index kept = 0;
  for (Index k = 0; k < worth.size(); ++k) {
    if (worth[k] < threshold) continue;
    nodes.row(kept) = nodes.row(k);
    re.col(kept) = re.col(k);
    im.col(kept++) = im.col(k);
  }
  nodes.conservativeResize(kept, nodes.cols());
  re.conservativeResize(re.rows(), kept);
  im.conservativeResize(im.rows(), kept);
}

Matrix slack_for(const Matrix& frame, const Vector& lengths) {
  return ((kRuleMargin - 1) / 2 * lengths).cwiseInverse().asDiagonal() * frame;
}

std::optional<Matrix> half_lattice(const Vector& spacing, const std::vector<Matrix>& forms,
                                   Index most) {
  const Index d = spacing.size();
  Vector extent = Vector::Zero(d);
  for (const Matrix& form : forms) {
    const Vector own = inverse(form).diagonal();
    if (!(own.minCoeff() > 0 && own.allFinite())) return std::nullopt;
    extent = extent.cwiseMax(own.cwiseSqrt());
  }
  const Vector steps = (extent.array() / spacing.array() + 0.5).floor().max(1.0);
  if (!((2 * steps).prod() <= kLargestLatticeBox * static_cast<double>(most))) return std::nullopt;

  // Each line along the first axis crosses each ellipsoid in an interval.
  std::vector<double> points;
  Vector index = -steps;
  Vector x = Vector::Zero(d);
  for (Index carry = 0; carry < d;) {
    x.tail(d - 1) = (index.tail(d - 1).array() + 0.5) * spacing.tail(d - 1).array();
    x[0] = 0;
    double lo = kInfinity;
    double hi = -kInfinity;
    for (const Matrix& form : forms) {
      double rest = 0;
      for (Index j = 1; j < d; ++j) rest += x[j] * form.col(j).dot(x);
      const double middle = -form.col(0).dot(x) / form(0, 0);
      const double square = middle * middle + (1 - rest) / form(0, 0);
      if (square < 0) continue;
      lo = std::min(lo, middle - std::sqrt(square));
      hi = std::max(hi, middle + std::sqrt(square));
    }
    if (hi > 0) {
      const auto first = static_cast<Index>(std::max(std::ceil(lo / spacing[0] - 0.5), 0.0));
      for (Index k = first; (x[0] = (static_cast<double>(k) + 0.5) * spacing[0]) <= hi; ++k) {
        points.insert(points.end(), x.begin(), x.end());
      }
      if (count(points) > most * d) return std::nullopt;
    }
    for (carry = 1; carry < d && ++index[carry] == steps[carry]; ++carry)
      index[carry] = -steps[carry];
  }
  return Eigen::Map<const Matrix>(points.data(), d, count(points) / d).transpose();
}

}  // namespace mkvlevy
