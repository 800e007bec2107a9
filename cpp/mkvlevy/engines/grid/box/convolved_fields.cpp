#include "mkvlevy/engines/grid/box/ball.hpp"
#include "mkvlevy/engines/grid/box/fields.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"
#include "mkvlevy/numeric/panels.hpp"
#include "mkvlevy/numeric/separable.hpp"

namespace mkvlevy::grid::box {
namespace {

constexpr Index kFirstFieldHarmonics = 32;
/// Along elements a kernel fades out between one length and one and a half, this many widths of
/// the error function on each side of the middle.
constexpr double kElementPeriods = 3;
constexpr double kTaperWidths = 4;
/// The rule for a rough kernel has a node for this much phase across a panel.
constexpr double kPhaseForNode = 1.3;
/// This many panels close in on zero: for d = 2, and for d = 3.
constexpr std::array kGradedPanels{9, 4};
/// Each of them is narrower than its neighbour by this factor.
constexpr double kGrading = 4;
constexpr Index kRoughNodes = 14;
/// A lattice is tested on a bell that is this many deviations wide.
constexpr double kBellDeviations = 12;
/// Smooth kernels alias far less than this share of the tolerance.
constexpr double kAliasingShare = 0.01;

/// The spare nodes of the two rules on a ball, which may reach this many lengths of an axis.
constexpr std::array<Index, 2> kSpareOnBall{14, 10};
constexpr double kWidestBall = 4;

using Rules = std::vector<Quadrature>;

/// Calls use(kernel, index along the last axis, values on the other axes) for each slab of gaps.
void for_slabs(const BoundProgram& kernels, const Box& box, const Rules& rules,
               const std::function<void(Index, Index, Tensor)>& use) {
  std::vector<Vector> nodes;
  Shape shape;
  for (const Quadrature& rule : rules) nodes.push_back(rule.nodes);
  nodes.back() = Vector::Zero(1);
  for (const Vector& own : nodes) shape.push_back(own.size());
  const Matrix first = product(tensor_points(nodes), box.frame.transpose());
  const Vector& last = rules.back().nodes;
  parallel_for(last.size(),
               kernels.program().parallel_work(static_cast<double>(last.size() * first.rows())),
               [&](Index j) {
                 Matrix gaps = first.rowwise() + last[j] * box.frame.col(box.dim() - 1).transpose();
                 for (Index i = 0; i < box.dim(); ++i) {
                   const double period = box.domain[i].period();
                   if (period > 0)
                     gaps.col(i) -= period * (gaps.col(i) / period).array().round().matrix();
                 }
                 const Matrix values = kernels.at(gaps);
                 for (Index k = 0; k < values.cols(); ++k) use(k, j, {shape, values.col(k)});
               });
}

/// Each kernel's integrals against products of functions, which are rows at the rules' nodes.
std::vector<Tensor> integrals_of(const BoundProgram& kernels, const Box& box, const Rules& rules,
                                 std::vector<Matrix> functions) {
  Shape shape;
  for (Index i = 0; i < box.dim(); ++i) {
    functions[i] *= rules[i].weights.asDiagonal();
    shape.push_back(i + 1 < box.dim() ? functions[i].rows() : functions[i].cols());
  }
  std::vector<AxisMap> maps;
  for (Index i = 0; i + 1 < box.dim(); ++i) maps.emplace_back(functions[i], i);
  std::vector<Tensor> all(kernels.program().outputs(), {shape, Vector(size_of(shape))});
  for_slabs(kernels, box, rules, [&](Index k, Index j, Tensor slab) {
    const Vector sums = mapped(std::move(slab), maps).values;
    all[k].values.segment(j * sums.size(), sums.size()) = sums;
  });
  for (Tensor& own : all) own = own.mapped(box.dim() - 1, functions.back());
  return all;
}

/// No convolution reads the gap along a frozen coordinate, so one harmonic of period one serves it.
Quadrature along_rule() { return {Vector::Zero(1), Vector::Ones(1)}; }

/// The gaps between the nodes of Fourier axes, or those moved by a share of a cell.
Rules lattice(const Box& box, const std::vector<Harmonics>& all, double shift) {
  Rules rules;
  for (const auto [n, period] : all) {
    if (box.axes[count(rules)].rule) {
      rules.push_back(along_rule());
      continue;
    }
    const double spacing = period / static_cast<double>(2 * n);
    rules.push_back(
        {Vector::LinSpaced(2 * n, -period / 2, period / 2 - spacing).array() + shift * spacing,
         Vector::Constant(2 * n, spacing)});
  }
  return rules;
}

Rules graded(const ConvolutionField& field, const Box& box, const std::vector<Harmonics>& all,
             Index nodes) {
  Rules rules;
  for (Index i = 0; i < box.dim(); ++i) {
    if (box.axes[i].rule) {
      rules.push_back(along_rule());
      continue;
    }
    const auto [n, period] = all[i];
    const auto panels =
        static_cast<Index>(kPi * static_cast<double>(n) / (kPhaseForNode * kRoughNodes)) + 1;
    std::vector<double> edges = even_edges(-period / 2, period / 2, 2 * panels);
    edges[panels] = 0;
    for (int k = 1; k <= kGradedPanels[box.dim() > 2]; ++k) {
      const double near = edges[panels + 1] * std::pow(kGrading, -k);
      edges.insert(edges.end(), {-near, near});
    }
    if (box.is_plain(i)) edges.insert(edges.end(), field.breaks[i].begin(), field.breaks[i].end());
    rules.push_back(composite_gauss(edges_within(-period / 2, period / 2, edges), nodes));
  }
  return rules;
}

/// How far two rules differ on the kernels, times a bell and its slopes, relative to their sizes.
double disagreement(const BoundProgram& kernels, const Box& box,
                    const std::array<Rules, 2>& rules) {
  std::array<std::vector<Tensor>, 2> sums;
  for (const Index which : {0, 1}) {
    std::vector<Matrix> bells;
    for (Index i = 0; i < box.dim(); ++i) {
      const Eigen::ArrayXd z = kBellDeviations / box.axes[i].length() * rules[which][i].nodes;
      const Eigen::ArrayXd bell = (-z.square() / 2).exp();
      bells.emplace_back(3, z.size()) << bell.transpose(), (z * bell).transpose(),
          (z * z * bell).transpose();
    }
    sums[which] = integrals_of(kernels, box, rules[which], bells);
  }
  double worst = 0;
  for (Index k = 0; k < count(sums[0]); ++k) {
    const double size = largest(sums[0][k].values);
    worst = std::max(worst, size < kInfinity
                                ? largest(sums[0][k].values - sums[1][k].values) / (size + kTiny)
                                : kInfinity);
  }
  return worst;
}

/// Returns the kernels' spectra by rules that are products along the axes, and sets `error` to that
/// of the rules.
std::vector<Tensor> product_spectra(const ConvolutionField& field, const BoundProgram& kernels,
                                    const Box& box, const std::vector<Harmonics>& all,
                                    double tolerance, double& error) {
  Rules rules = lattice(box, all, 0);
  const bool is_smooth =
      std::ranges::all_of(field.breaks, &std::vector<double>::empty) &&
      disagreement(kernels, box, {rules, lattice(box, all, 0.5)}) <= kAliasingShare * tolerance;
  error = 0;
  if (!is_smooth) {
    rules = graded(field, box, all, kRoughNodes);
    error = disagreement(kernels, box, {rules, graded(field, box, all, kRoughNodes - 3)});
  }
  std::vector<Matrix> waves;
  for (Index i = 0; i < box.dim(); ++i) {
    const Axis& axis = box.axes[i];
    const Split own = phases(harmonics(all[i].n, all[i].period), -rules[i].nodes);
    waves.emplace_back(2 * all[i].n, own.re.cols()) << own.re, own.im;
    for (Index j = 0; j < own.re.cols() && axis.mesh && !axis.closed; ++j) {
      const double beyond =
          (std::abs(rules[i].nodes[j]) - axis.length()) / (all[i].period / 2 - axis.length());
      waves[i].col(j) *= std::erfc(kTaperWidths * (2 * beyond - 1)) / 2;
    }
  }
  std::vector<Tensor> spectra = integrals_of(kernels, box, rules, waves);
  for (const Tensor& own : spectra) {
    if (!own.values.allFinite())
      throw NotFinite("a kernel is not finite at some Y - X; guard it with np.where");
  }
  return spectra;
}

/// Harmonics whose period has room for an axis and the kernels' reach along it, in its lengths.
std::vector<Harmonics> harmonics_for(const Box& box, const Vector& reaches) {
  std::vector<Harmonics> all;
  for (const Axis& axis : box.axes) {
    if (axis.rule) {
      all.push_back({1, 1});
      continue;
    }
    const double least = axis.closed ? 1 : 1 + reaches[count(all)];
    const Index n = axis.mesh ? kFirstFieldHarmonics + axis.mesh->dofs
                              : fourier_size(least * static_cast<double>(axis.size())) / 2;
    all.push_back(
        {n, axis.mesh ? least * axis.length() : 2 * static_cast<double>(n) * axis.spacing()});
  }
  return all;
}

}  // namespace

ConvolvedFields::ConvolvedFields(const ConvolutionField& field, const BoundProgram& kernels,
                                 BoxPtr box, double tolerance)
    : box_(std::move(box)) {
  Vector reaches = inverse(box_->frame).rowwise().norm() *
                   (field.radii.empty() ? kInfinity : field.radii.back());
  for (Index i = 0; i < box_->dim(); ++i) reaches[i] /= box_->axes[i].length();
  std::vector<Harmonics> all;
  rule_error_ = kInfinity;
  if (box_->dim() <= 3 && reaches.maxCoeff() < kWidestBall &&
      vanish_beyond(kernels, *box_, field.radii.back())) {
    all = harmonics_for(*box_, reaches);
    spectra_ = ball_spectra(kernels, *box_, all, field.radii, kSpareOnBall[0]);
    const std::vector<Tensor> others =
        ball_spectra(kernels, *box_, all, field.radii, kSpareOnBall[1]);
    rule_error_ = 0;
    for (Index k = 0; k < count(others); ++k)
      rule_error_ = std::max(rule_error_, largest(others[k].values - spectra_[k].values) /
                                              (largest(others[k].values) + kTiny));
  }
  // The edge may be a square's, and no ball's.
  if (!(rule_error_ <= std::sqrt(tolerance) * kAliasingShare)) {
    for (Index i = 0; i < box_->dim(); ++i)
      reaches[i] = box_->axes[i].mesh ? kElementPeriods - 1 : 1;
    all = harmonics_for(*box_, reaches);
    spectra_ = resolved_spectra(*box_, all, tolerance, [&] {
      return product_spectra(field, kernels, *box_, all, tolerance, rule_error_);
    });
  }
  for (Index i = 0; i < box_->dim(); ++i) {
    if (!box_->axes[i].mesh) all[i].n = trim(spectra_, i, kAliasingShare * tolerance);
    analysis_.emplace_back(box_->axes[i].transform(harmonics(all[i].n, all[i].period)), i);
    synthesis_.emplace_back(synthesis(box_->axes[i], all[i].n, all[i].period, false), i);
  }
}

Matrix ConvolvedFields::of(const Tensor& masses) const {
  const Tensor own = mapped(masses, analysis_);
  Matrix fields(masses.values.size(), count(spectra_));
  for (Index k = 0; k < fields.cols(); ++k)
    fields.col(k) = mapped(convolved(own, spectra_[k]), synthesis_).values;
  return fields;
}

double ConvolvedFields::error(const Tensor& masses) const {
  double worst = rule_error_;
  for (Index k = 0; k < count(spectra_) && box_->has_elements(); ++k)
    worst = std::max(worst, left_out(*box_, convolved(mapped(masses, analysis_), spectra_[k])));
  return worst;
}

}  // namespace mkvlevy::grid::box
