#include "mkvlevy/engines/grid/box/box.hpp"

#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy::grid::box {
namespace {

constexpr Index kNodeMultiple = 4;
/// Beyond this many nodes an axis has a multiple of eight, and beyond twice as many a multiple of
/// sixteen, so that `CirculantMap` can cut it well.
constexpr double kLongAxis = 80;
constexpr Index kFewestFourierNodes = 8;
/// Displaced nodes move by this share of a cell, at which no low harmonic of an error cancels.
constexpr double kDisplacement = 0.382;
/// A shear that takes more nodes than this is refused.
constexpr double kMostShearedNodes = 3e7;

BoxDensity with_axis(const BoxDensity& law, Index axis, Axis other, Tensor masses) {
  Box box = *law.box;
  box.axes[axis] = std::move(other);
  return {std::make_shared<const Box>(std::move(box)), std::move(masses), law.offset};
}

Axis like(const Axis& setup, double lo, double hi, double spacing) {
  Axis axis = Axis::fourier(lo, hi, fourier_size((hi - lo) / spacing));
  axis.weak = setup.weak;
  return axis;
}

}  // namespace

Index fourier_size(double least) {
  const Index unit = kNodeMultiple * (least > 2 * kLongAxis ? 4 : least > kLongAxis ? 2 : 1);
  const double multiples =
      std::ceil(std::min(least, kMostShearedNodes) / static_cast<double>(unit) * (1 - kSamePlace));
  return std::max(unit * static_cast<Index>(multiples), kFewestFourierNodes);
}

Shape Box::shape() const {
  Shape sizes;
  for (const Axis& axis : axes) sizes.push_back(axis.size());
  return sizes;
}

bool Box::has_elements() const {
  return std::ranges::any_of(axes, [](const Axis& axis) { return axis.mesh != nullptr; });
}

Matrix Box::places() const {
  std::vector<Vector> nodes;
  nodes.reserve(axes.size());
  for (const Axis& axis : axes) nodes.push_back(axis.nodes);
  return product(tensor_points(nodes), frame.transpose());
}

Vector Box::volumes() const {
  std::vector<Vector> weights;
  weights.reserve(axes.size());
  for (const Axis& axis : axes) weights.push_back(axis.weights);
  return outer_product(weights);
}

double Box::sheared_size(Index source, Index target, double slope) const {
  const Axis& from = axes[source];
  const Axis& to = axes[target];
  return static_cast<double>(size()) * (1 + std::abs(slope) * to.band() / from.band()) *
         (1 + std::abs(slope) * from.length() / to.length());
}

bool Box::is_plain(Index axis) const {
  const Vector unit = Vector::Unit(frame.rows(), axis);
  return frame.col(axis) == unit && frame.row(axis).transpose() == unit;
}

BoxDensity BoxDensity::with(Index axis, Axis other) const {
  const Axis& own = box->axes[axis];
  const auto moved = [&](const Matrix& lines) { return transferred(own, other, lines); };
  Tensor held = own.mesh && other.mesh ? with_mapped_lines(masses, axis, moved)
                                       : masses.mapped(axis, transfer(own, other));
  return with_axis(*this, axis, std::move(other), std::move(held));
}

BoxDensity BoxDensity::graded(Index axis) const {
  return box->axes[axis].has_wall_power() ? with(axis, box->axes[axis].graded()) : *this;
}

BoxDensity BoxDensity::sheared(Index source, Index target, double slope) const {
  const Axis& from = box->axes[source];
  const Axis& to = box->axes[target];
  const double band = from.band() + std::abs(slope) * to.band();
  const auto [least, most] = std::minmax({-slope * from.lo, -slope * from.hi});
  if (box->sheared_size(source, target, slope) > kMostShearedNodes)
    throw std::length_error(
        "this law is too thin and tilted to be read along its coordinates; use project");
  const Axis wide = like(to, to.lo + least, to.hi + most, to.spacing());
  BoxDensity law = with(source, like(from, from.lo, from.hi, kPi / band));

  const Index n = wide.size() / 2;
  const Vector frequencies = harmonics(n, wide.length());
  const Split turns = phases(frequencies, -slope * law.box->axes[source].nodes);
  law.masses = law.masses.mapped(target, to.transform(frequencies));
  const Lines lines(law.masses.shape, target);
  const Lines across(law.masses.shape, source);
  for (Index line = 0; line < lines.count(); ++line) {
    const Index j = lines.start(line) / across.inner % across.length;
    double* cosine = &law.masses.values[lines.start(line)];
    for (Index k = 0; k < n; ++k, cosine += lines.inner) {
      double& sine = cosine[n * lines.inner];
      std::tie(*cosine, sine) = std::pair(*cosine * turns.re(k, j) - sine * turns.im(k, j),
                                          *cosine * turns.im(k, j) + sine * turns.re(k, j));
    }
  }
  Box tilted = *law.box;
  tilted.axes[target] = wide;
  tilted.frame.col(source) += slope * tilted.frame.col(target);
  return {std::make_shared<const Box>(std::move(tilted)),
          law.masses.mapped(target, synthesis(wide, n, wide.length(), true)), offset};
}

// Shears keep the frame lower triangular, with a unit diagonal.
BoxDensity BoxDensity::aligned(Index coordinate) const {
  BoxDensity law = *this;
  for (Index source = 0; source < coordinate; ++source) {
    const double slope = law.box->frame(coordinate, source);
    if (slope != 0 && box->axes[source].is_fourier() && box->axes[coordinate].is_fourier())
      law = law.sheared(source, coordinate, -slope);
  }
  return law;
}

BoxDensity BoxDensity::without_shear() const {
  BoxDensity law = *this;
  for (Index i = 1; i < box->dim(); ++i) law = law.aligned(i);
  return law;
}

BoxDensity BoxDensity::at_rest(Index axis) const {
  if (offset[axis] == 0) return *this;
  BoxDensity held = relabelled(axis, box->axes[axis].moved(offset[axis]));
  held.offset -= offset[axis] * box->frame.col(axis);
  return held;
}

Interval BoxDensity::span(const Vector& direction) const {
  Interval all{direction.dot(offset), direction.dot(offset)};
  for (Index j = 0; j < box->dim(); ++j) {
    const double weight = direction.dot(box->frame.col(j));
    const auto [least, most] = std::minmax({weight * box->axes[j].lo, weight * box->axes[j].hi});
    all = {all.lo + least, all.hi + most};
  }
  return all;
}

BoxDensity BoxDensity::relabelled(Index axis, Axis other) const {
  Box changed = *box;
  changed.axes[axis] = std::move(other);
  return {std::make_shared<const Box>(std::move(changed)), masses, offset};
}

Moments::Moments(const Box& box, const Tensor& masses)
    : mean(box.dim()), covariance(box.dim(), box.dim()) {
  const Index d = box.dim();
  Tensor sums;
  Vector middles(d);
  std::vector<Index> strides{1};
  for (Index i = 0; i < d; ++i) {
    const Axis& axis = box.axes[i];
    middles[i] = (axis.lo + axis.hi) / 2;
    Matrix powers = Matrix::Ones(3, axis.size());
    powers.row(1) = axis.nodes.array() - middles[i];
    powers.row(2) = powers.row(1).cwiseAbs2();
    sums = (i == 0 ? masses : sums).mapped(i, powers);
    strides.push_back(3 * strides.back());
  }
  for (Index i = 0; i < d; ++i) mean[i] = sums.values[strides[i]];
  for (Index k = 0; k < d * d; ++k)
    covariance(k) = sums.values[strides[k / d] + strides[k % d]] - mean[k / d] * mean[k % d];
  mean += middles;
}

Bulk bulk_along(const BoxDensity& law, Index i) {
  const Axis& axis = law.box->axes[i];
  if (axis.mesh) return bulk_of(*axis.mesh, axis.to_states(law.masses.marginal(i)));
  const Moments moments(*law.box, law.masses);
  return {moments.mean[i], std::sqrt(std::abs(moments.covariance(i, i)))};
}

BoxDensity BoxDensity::truncated(Index axis) const {
  const FrozenRule& rule = *box->axes[axis].rule;
  if (rule.is_exact()) return *this;
  const Index terms = rule.nodes.size() - 2;
  return {box, masses.mapped(axis, rule.analysis(terms)).mapped(axis, rule.synthesis(terms)),
          offset};
}

BoxDensity BoxDensity::displaced(Index axis) const {
  const Axis& own = box->axes[axis];
  if (own.rule) return truncated(axis);
  if (own.mesh) {
    Mesh finer{{own.lo}, own.mesh->dofs, true, own.mesh->wall_bases};
    for (Index e = 0; e < own.mesh->elements(); ++e)
      finer.edges.insert(
          finer.edges.end(),
          {own.mesh->edges[e] + kDisplacement * own.mesh->width(e), own.mesh->edges[e + 1]});
    return with(axis, Axis::of_elements(std::move(finer), box->domain[axis]));
  }
  const Matrix shift =
      own.multiplier([](double share) { return std::polar(1.0, kPi * share * kDisplacement); });
  return {box, masses.mapped(axis, shift),
          offset + kDisplacement * own.spacing() * box->frame.col(axis)};
}

ComplexVector BoxDensity::transform(const Matrix& u) const {
  const Matrix frequencies = product(u, box->frame);
  const Index n = u.rows();
  Matrix sums = product(box->axes[0].transform(frequencies.col(0)),
                        Eigen::Map<const Matrix>(masses.values.data(), masses.shape[0],
                                                 masses.values.size() / masses.shape[0]));
  for (Index axis = 1; axis < box->dim(); ++axis) {
    const Eigen::ArrayXXd waves = box->axes[axis].transform(frequencies.col(axis));
    Matrix next = Matrix::Zero(2 * n, sums.cols() / waves.cols());
    for (Index j = 0; j < sums.cols(); ++j) {
      const auto own = sums.col(j).array();
      const auto wave = waves.col(j % waves.cols());
      auto sum = next.col(j / waves.cols()).array();
      sum.head(n) += own.head(n) * wave.head(n) - own.tail(n) * wave.tail(n);
      sum.tail(n) += own.head(n) * wave.tail(n) + own.tail(n) * wave.head(n);
    }
    sums = std::move(next);
  }
  return sums.col(0).head(n).cast<Complex>() + Complex(0, 1) * sums.col(0).tail(n);
}

}  // namespace mkvlevy::grid::box
