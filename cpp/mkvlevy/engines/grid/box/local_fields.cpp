#include "mkvlevy/engines/grid/box/local_fields.hpp"

#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy::grid::box {
namespace {

/// A density is all ripples below this many times its most negative value.
constexpr double kRippleHeights = 10;
/// Where the density is that low, a conditional mean is smoothed over this share of the law's
/// width.
constexpr double kSmoothedWidths = 0.5;
/// The mean of all particles has this share of the ripples' weight, which decides on empty lines.
constexpr double kPriorShare = 1e-6;

/// The nodes of a box, in groups that agree in some coordinates.
class NodeGroups {
 public:
  NodeGroups(const Box& box, const std::vector<Index>& axes) : groups_{0} {
    std::vector<Vector> weights;
    Index stride = 1;
    for (Index i = 0; i < box.dim(); ++i) {
      const bool is_kept = std::ranges::binary_search(axes, i);
      if (!is_kept && !box.frame(axes, i).isZero(0))
        throw std::invalid_argument(
            "a density or a mean with given needs a grid along its coordinates, which heavy jumps "
            "or a break across them rule out; use simulate");
      const Index before = count(groups_);
      for (Index k = before; k < before * box.axes[i].size(); ++k)
        groups_.push_back(groups_[k - before] + (is_kept ? stride : 0));
      if (is_kept) stride *= shape.emplace_back(weights.emplace_back(box.axes[i].weights).size());
    }
    volumes = outer_product(weights) * std::abs(determinant(box.frame(axes, axes)));
  }

  [[nodiscard]] Eigen::ArrayXd sums(const Vector& values) const {
    Eigen::ArrayXd all = Eigen::ArrayXd::Zero(volumes.size());
    for (Index k = 0; k < values.size(); ++k) all[groups_[k]] += values[k];
    return all;
  }
  /// It is zero for the mass that rests on a wall.
  [[nodiscard]] Eigen::ArrayXd densities(const Eigen::ArrayXd& masses) const {
    return (volumes > 0).select(masses / volumes, 0);
  }
  void spread(const Eigen::ArrayXd& values, double* at_nodes) const {
    for (const Index group : groups_) *at_nodes++ = values[group];
  }

  Shape shape;
  Eigen::ArrayXd volumes;

 private:
  std::vector<Index> groups_;
};

/// The ties between the neighbours of an axis, for ripples as high as the peak of its marginal law.
/// Mass that rests on a wall has a mean of its own.
Vector ties_of(const Axis& axis, const Vector& marginal) {
  const Index n = axis.size() - 1;
  const double peak =
      (axis.weights.array() > 0).select(marginal.cwiseQuotient(axis.weights), 0).maxCoeff();
  const double length = kSmoothedWidths / (std::sqrt(2 * kPi) * peak + kTiny);
  Vector ties = peak * length * length / (axis.nodes.tail(n) - axis.nodes.head(n)).array();
  if (axis.has_atom[0]) ties[0] *= kPriorShare;
  if (axis.has_atom[1]) ties[n - 1] *= kPriorShare;
  return ties;
}

/// Replaces the values on each line along an axis by those that minimise the weighted squares of
/// the changes, plus the squares of the steps between neighbours times these ties. That is a
/// tridiagonal system, and keeps the values within their range.
void smooth(const Lines& lines, const Vector& ties, const Eigen::ArrayXd& weights,
            Eigen::ArrayXd& values) {
  Vector shares(lines.length);
  for (Index line = 0; line < lines.count(); ++line) {
    const auto nodes = Eigen::seqN(lines.start(line), lines.length, lines.inner);
    auto own = values(nodes);
    // The nodes so far act as one, with this weight and the value last written.
    double before = 0;
    for (Index k = 0; k < lines.length; ++k) {
      const double weight = weights[nodes[k]] + before;
      if (k > 0) own[k] += before / weight * (own[k - 1] - own[k]);
      shares[k] = k < ties.size() ? ties[k] / (ties[k] + weight) : 0;
      before = weight * shares[k];
    }
    for (Index k = lines.length - 2; k >= 0; --k) own[k] += shares[k] * (own[k + 1] - own[k]);
  }
}

class BoxDensityField final : public BoxRule {
 public:
  BoxDensityField(const DensityField& field, Index first, double tolerance)
      : field_(field), first_(first), tolerance_(tolerance) {}

  // Far out the density is all noise, and a formula may take its logarithm.
  void evaluate(const BoxDensity& law, BoxValues& values) override {
    if (!groups_) groups_.emplace(*law.box, field_.axes);
    const Eigen::ArrayXd masses = groups_->sums(law.masses.values);
    const Eigen::ArrayXd densities = groups_->densities(masses);
    const double least = tolerance_ * (masses * densities).sum();
    groups_->spread((groups_->volumes > 0).select(densities.max(least), 0),
                    &values.columns(0, law.box->dim() + first_));
  }

  void forget() override { groups_.reset(); }

 private:
  const DensityField& field_;
  Index first_;
  double tolerance_;
  std::optional<NodeGroups> groups_;
};

class BoxConditionalMeans final : public BoxRule {
 public:
  BoxConditionalMeans(const ConditionalField& field, FunctionalPlace place, double tolerance)
      : field_(field),
        integrand_(field.integrand, place.parameters),
        first_(place.first),
        tolerance_(tolerance) {}

  // Far out the ratio of two sums is all noise, so its slope is penalised as in Tikhonov's method.
  // The means then level off where next to nobody meets the condition.
  void evaluate(const BoxDensity& law, BoxValues& values) override {
    if (!groups_) groups_.emplace(*law.box, field_.axes);
    const Vector& masses = law.masses.values;
    Matrix integrands(masses.size(), field_.outputs());
    integrand_.bind(values.scalars.data());
    integrand_.for_values(values, [&](Index first, const Eigen::Map<Matrix>& run) {
      integrands.middleRows(first, run.rows()) = run;
    });
    if (!integrands.allFinite())
      zero_at_empty_walls(integrand_.bound(), values.columns, *law.box, integrands);
    const Eigen::ArrayXd totals = groups_->sums(masses);
    const Eigen::ArrayXd densities = groups_->densities(totals);
    const double noise =
        std::max(tolerance_ * densities.maxCoeff(), -kRippleHeights * densities.minCoeff());
    const Eigen::ArrayXd counted = totals.max(kSmallestScale);
    const Eigen::ArrayXd floors =
        (groups_->volumes > 0).select(noise * groups_->volumes, tolerance_);
    const Eigen::ArrayXd priors = kPriorShare * floors;
    const Eigen::ArrayXd weights = counted / (1 + (floors / counted).square());
    const double noise_share = noise / densities.maxCoeff();
    for (Index k = 0; k < integrands.cols(); ++k) {
      const Eigen::ArrayXd sums = groups_->sums(integrands.col(k).cwiseProduct(masses));
      Eigen::ArrayXd means =
          (sums / counted).max(integrands.col(k).minCoeff()).min(integrands.col(k).maxCoeff());
      means = (weights * means + priors * sums.sum()) / (weights + priors);
      for (Index a = 0; a < count(field_.axes); ++a) {
        const Axis& axis = law.box->axes[field_.axes[a]];
        if (axis.rule) continue;
        const Lines lines(groups_->shape, a);
        const Vector marginal = Tensor{groups_->shape, totals}.marginal(a);
        smooth(lines, noise_share / static_cast<double>(lines.count()) * ties_of(axis, marginal),
               weights + priors, means);
      }
      groups_->spread(means, &values.columns(0, law.box->dim() + first_ + k));
    }
  }

  void forget() override { groups_.reset(); }

 private:
  const ConditionalField& field_;
  BoxProgram integrand_;
  Index first_;
  double tolerance_;
  std::optional<NodeGroups> groups_;
};

}  // namespace

std::unique_ptr<BoxRule> box_density(const DensityField& field, FunctionalPlace place,
                                     double tolerance) {
  return std::make_unique<BoxDensityField>(field, place.first, tolerance);
}

std::unique_ptr<BoxRule> box_conditional_means(const ConditionalField& field, FunctionalPlace place,
                                               double tolerance) {
  return std::make_unique<BoxConditionalMeans>(field, place, tolerance);
}

std::vector<bool> aligned_coordinates(const Functionals& functionals, Index dim) {
  std::vector<bool> is_aligned(dim);
  const auto add = [&](const std::vector<Index>& axes) {
    for (const Index i : axes) is_aligned[i] = is_aligned[i] || count(axes) < dim;
  };
  for (const DensityField& field : functionals.all<DensityField>()) add(field.axes);
  for (const ConditionalField& field : functionals.all<ConditionalField>()) add(field.axes);
  return is_aligned;
}

double peak_of(const BoxDensity& law) {
  const Eigen::ArrayXd volumes = law.box->volumes();
  return (volumes > 0).select(law.masses.values.array() / volumes, 0).maxCoeff();
}

}  // namespace mkvlevy::grid::box
