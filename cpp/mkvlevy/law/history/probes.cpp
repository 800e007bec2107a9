#include "mkvlevy/law/history/probes.hpp"

namespace mkvlevy {
namespace {

/// Without a normal part the probes span this factor beyond the finest scale of the jumps.
constexpr double kUndampedSpan = 1e6;

/// Probes start at this phase of the widest scale, below which the exponent is a low polynomial.
constexpr double kLowestPhase = 0.25;
/// They span at least this factor.
constexpr double kLeastSpan = 4;
/// A direction without a normal part counts as having this share of its variance in one.
constexpr double kLeastDamping = 1e-6;
/// Keeps the root of a singular normal part invertible.
constexpr double kDampingPivot = 1e-12;

/// Along each row of u, or each axis if it is null: the variance of the sources, and the size of
/// the largest single jump.
std::pair<Vector, Vector> jump_sizes(const Law& law, const Matrix* u) {
  const Index n = u != nullptr ? u->rows() : law.dim();
  std::pair<Vector, Vector> sizes{Vector::Zero(n), Vector::Zero(n)};
  for (const Source& source : law.sources) {
    const Matrix projected = u != nullptr ? product(*u, *source.loadings) : Matrix();
    const auto squares = (u != nullptr ? projected : *source.loadings).cwiseAbs2();
    const double unit = largest(source.primitive->spread());
    for (Index j = 0; j < squares.cols(); ++j)
      sizes.first += unit * source.weights[j / source.increment_columns()] * squares.col(j);
    if (u != nullptr)
      sizes.second = sizes.second.cwiseMax((unit * squares.rowwise().maxCoeff()).cwiseSqrt());
  }
  return sizes;
}

}  // namespace

Matrix probe_frequencies(const Law& law, Index n, std::uint64_t seed, double tolerance, Band band) {
  const Index d = law.dim();

  Matrix u = Matrix::Ones(n, d);
  if (d > 1) {
    Random(seed, 0).normals(u.data(), u.size());
    const Vector variances = law.gauss.diagonal() + jump_sizes(law, nullptr).first;
    const Vector scales = (variances.array() > 0).select(variances, 1);
    // Half of them favour the directions that the normal part damps least.
    Matrix damping = law.gauss;
    damping.diagonal() += kLeastDamping * scales;
    const Matrix whitened = product(u, inverse(cholesky(damping, kDampingPivot)));
    u *= scales.cwiseSqrt().cwiseInverse().asDiagonal();
    for (Index i = 0; i < n; i += 2) u.row(i) = whitened.row(i);
  }
  const auto [jump_variance, jump] = jump_sizes(law, &u);
  const Vector normal =
      product(u, law.gauss).cwiseProduct(u).rowwise().sum().cwiseAbs().cwiseSqrt();
  const Vector total = (normal.cwiseAbs2() + jump_variance).cwiseSqrt();
  const double damped = std::sqrt(-2 * std::log(tolerance));
  const double offset = seed % 2 == 0 ? 0.25 : 0.75;
  for (Index i = 0; i < n; ++i) {
    if (!(std::min(jump[i], total[i]) > kSmallestScale) || (band.limited() && band.limit() == 0)) {
      u.row(i).setZero();
      continue;
    }
    double high = std::min(damped / normal[i], kUndampedSpan / std::min(total[i], jump[i]));
    if (band.limited()) high = std::min(high, band.limit() / u.row(i).norm());
    const double low = std::min(kLowestPhase / std::max(total[i], jump[i]), high / kLeastSpan);
    u.row(i) *=
        low * std::pow(high / low, (static_cast<double>(i) + offset) / static_cast<double>(n));
  }
  return u;
}

}  // namespace mkvlevy
