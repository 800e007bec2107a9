#include "mkvlevy/transform/inversion/joint.hpp"

#include "mkvlevy/law/characteristic.hpp"
#include "mkvlevy/law/history/resolve.hpp"
#include "mkvlevy/law/moments.hpp"
#include "mkvlevy/law/structure.hpp"
#include "mkvlevy/law/tails.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/filon.hpp"
#include "mkvlevy/numeric/polynomial.hpp"
#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy {
namespace {

/// The share of the tolerance for the mass that a uniform grid's period folds back.
constexpr double kAliasedShare = 0.1;
/// The quadrature of the jumps' history gets this share of the tolerance.
constexpr double kHistoryShare = 0.1;
/// Panels beat a uniform grid of more than these shares of the limit, counting both halves.
constexpr double kUniformShareInPlane = 0.2;
constexpr double kUniformShareInSpace = 2;
/// The factor by which the tolerance is loosened until the panels fit the limit.
constexpr double kLoosening = 30;
/// About this many panels add up their errors.
constexpr double kPanelsThatErr = 30;
/// A panel's error, as a share of its last coefficient times its width.
constexpr double kLastTermShare = 0.25;
/// Points are taken in blocks whose partial sums hold about this many values, within these bounds.
constexpr Index kPartialSums = 1 << 16;
constexpr Index kFewestBlockPoints = 32;
constexpr Index kMostBlockPoints = 128;

void require_density(const Law& law) {
  if (is_singular(law)) {
    throw std::invalid_argument(
        "this law has no density: it puts mass on a point, a line or a plane; take a marginal or a "
        "projection, or add noise to every coordinate");
  }
}

/// Twice the real part, over (2 pi)^d: the first axis holds half of the frequencies.
double inversion_factor(Index dim) { return 2 / std::pow(2 * kPi, dim); }

}  // namespace

JointDensity::JointDensity(const Law& law, double tolerance) : center_(law.center) {
  require_density(law);
  auto [centered, unresolved] = resolved_compactly(law, Band::all(), kHistoryShare * tolerance);
  centered.center.setZero();
  if (!try_uniform(centered, tolerance)) use_panels(centered, tolerance);
  error_ += unresolved;
}

bool JointDensity::try_uniform(const Law& law, double tolerance) {
  const Index d = law.dim();
  if (!(cholesky(law.gauss).diagonal().minCoeff() > 0)) return false;
  frame_ = whitening(law.gauss, Vector::Zero(d));
  box_ = EnclosingBox::around({&law, 1}, frame_, kAliasedShare * tolerance);
  if (!box_) return false;
  const Vector spacing = 2 * kPi * box_->lengths().cwiseInverse();
  const Vector steps = (std::sqrt(squared_normal_radius(d, tolerance)) / spacing.array()).ceil();
  if (!((2 * steps).prod() <=
        (d == 2 ? kUniformShareInPlane : kUniformShareInSpace) * limits::kDensityNodes)) {
    box_.reset();
    return false;
  }
  for (Index i = 0; i < d; ++i) {
    const double first = i == 0 ? 0 : -steps[i];
    nodes_.emplace_back(spacing[i] * Vector::LinSpaced(static_cast<Index>(steps[i] - first),
                                                       first + 0.5, steps[i] - 0.5));
  }
  sample(law);
  error_ = tolerance;
  return true;
}

void JointDensity::use_panels(const Law& law, double tolerance) {
  const Matrix cov = spread(law);
  const bool light = law.tail_index() == kInfinity && !law.calls_back();
  const Frame frame = Frame::along(light ? cholesky(cov) : kink_basis(law), cov);
  frame_ = frame.matrix;
  const Integrand integrand = [&](const Matrix& xi) {
    return characteristic({&law, 1}, product(xi, frame_));
  };
  const auto size = [&] {
    double total = 1;
    for (const auto& edges : edges_) total *= static_cast<double>(kPanelTerms * (count(edges) - 1));
    return total;
  };
  double truncation = 0;
  for (; edges_.empty() || size() > limits::kDensityNodes; tolerance *= kLoosening) {
    const AxisPanels panels = axis_panels(integrand, frame.leads, tolerance);
    edges_ = panels.edges;
    truncation = panels.truncation + tolerance;
  }
  do {
    nodes_.clear();
    for (const auto& edges : edges_) nodes_.push_back(composite_gauss(edges, kPanelTerms).nodes);
    sample(law);
  } while (split_unresolved(tolerance / kPanelsThatErr));
  error_ += truncation;
}

void JointDensity::sample(const Law& law) {
  const Index slices = nodes_.back().size();
  std::vector<Vector> axes = nodes_;
  for (Index k = 0; k < slices; ++k) {
    poll();
    axes.back() = nodes_.back().segment(k, 1);
    const Split values = characteristic({&law, 1}, product(tensor_points(axes), frame_));
    const Index columns = values.re.size() / nodes_[0].size();
    if (k == 0) samples_ = Split(nodes_[0].size(), columns * slices);
    samples_.re.middleCols(k * columns, columns) = with_rows(values.re, nodes_[0].size());
    samples_.im.middleCols(k * columns, columns) = with_rows(values.im, nodes_[0].size());
  }
}

bool JointDensity::split_unresolved(double tolerance) {
  const Index d = count(edges_);
  const Matrix last_terms = gauss_grid(kPanelTerms).analysis.rightCols(1).transpose();
  std::vector<Vector> gauss_weights;
  gauss_weights.reserve(d);
  for (const auto& edges : edges_)
    gauss_weights.push_back(composite_gauss(edges, kPanelTerms).weights);
  auto finer = edges_;
  double size = 1;
  error_ = 0;
  for (Index axis = 0; axis < d; ++axis) {
    std::vector<Vector> others;
    for (Index k = 1; k < d; ++k) others.push_back(gauss_weights[(axis + k) % d]);
    const Vector across = inversion_factor(d) * tensor_points(others).rowwise().prod();
    // The extents were sought along a few directions, and an edge of the law may lie across
    // another.
    const Index last = nodes_[axis].size() - 1;
    error_ += across.dot((samples_.re.row(last).cwiseAbs() + samples_.im.row(last).cwiseAbs()));
    for (Index panel = count(edges_[axis]) - 2; panel >= 0; --panel) {
      const double lo = edges_[axis][panel];
      const double hi = edges_[axis][panel + 1];
      const Matrix tail =
          product(last_terms, samples_.re.middleRows(panel * kPanelTerms, kPanelTerms)).cwiseAbs() +
          product(last_terms, samples_.im.middleRows(panel * kPanelTerms, kPanelTerms)).cwiseAbs();
      const double error = kLastTermShare * (hi - lo) * across.dot(tail.row(0));
      error_ += error;
      if (error > tolerance) finer[axis].insert(finer[axis].begin() + panel + 1, (lo + hi) / 2);
    }
    size *= static_cast<double>(kPanelTerms * (count(finer[axis]) - 1));
    // The next axis comes to the front; after the last, the order is as it was.
    for (Matrix* part : {&samples_.re, &samples_.im}) {
      const Matrix turned = part->transpose();
      *part = with_rows(turned, nodes_[(axis + 1) % d].size());
    }
  }
  if (finer == edges_ || size > limits::kDensityNodes) return false;
  edges_ = std::move(finer);
  return true;
}

Split JointDensity::weights(Index axis, const Vector& y) const {
  if (box_) {
    Split waves = phases(-y.cwiseMax(box_->lo[axis]).cwiseMin(box_->hi[axis]), nodes_[axis]);
    const Vector scale = (y.array() > box_->lo[axis] && y.array() < box_->hi[axis]).cast<double>() *
                         (2 * kPi / box_->lengths()[axis]);
    waves.re = scale.asDiagonal() * waves.re;
    waves.im = scale.asDiagonal() * waves.im;
    return waves;
  }
  const Matrix& analysis = gauss_grid(kPanelTerms).analysis;
  const Vector at = -y.cwiseMax(-kFarAway).cwiseMin(kFarAway);
  Split all(y.size(), nodes_[axis].size());
  Matrix parts = Matrix::Zero(2, kPanelTerms);
  for (Index k = 0; k < all.re.cols(); ++k) {
    const Index panel = k / kPanelTerms;
    parts.row(0) = analysis.row(k % kPanelTerms);
    const Split own =
        filon_integral({filon_panel(edges_[axis][panel], edges_[axis][panel + 1], parts)}, at);
    all.re.col(k) = own.re;
    all.im.col(k) = own.im;
  }
  return all;
}

Vector JointDensity::at(const Matrix& x) const {
  const Index block =
      std::clamp<Index>(kPartialSums / samples_.re.cols(), kFewestBlockPoints, kMostBlockPoints);
  const Matrix y = product(x.cwiseMax(-kFarAway).cwiseMin(kFarAway).rowwise() - center_.transpose(),
                           frame_.transpose());
  const double factor = inversion_factor(x.cols()) * std::abs(determinant(frame_));
  Vector density(x.rows());
  parallel_for((x.rows() + block - 1) / block,
               5 * kMultiplyCost * static_cast<double>(x.rows() * samples_.re.size()),
               [&](Index b) {
                 const Index n = std::min(block, x.rows() - b * block);
                 std::vector<Split> axes;
                 axes.reserve(x.cols());
                 for (Index i = 0; i < x.cols(); ++i)
                   axes.push_back(weights(i, y.col(i).segment(b * block, n)));
                 density.segment(b * block, n) =
                     (factor * contract_at_points(axes, samples_).real()).cwiseMax(0.0);
               });
  return density;
}

Vector JointDensity::on_grid(const std::vector<Vector>& axes) const {
  Split values = map_first_axis(weights(0, axes[0]), samples_);
  for (Index i = 1; i < count(axes); ++i) values = map_first_axis(weights(i, axes[i]), values);
  return inversion_factor(count(axes)) * values.re.reshaped();
}

}  // namespace mkvlevy
