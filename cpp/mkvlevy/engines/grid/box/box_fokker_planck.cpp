#include "mkvlevy/engines/grid/box/box_fokker_planck.hpp"

#include "mkvlevy/law/characteristic.hpp"

namespace mkvlevy::grid::box {
namespace {

/// The filter damps the highest mode at this share of the rate at which the drift turns it.
constexpr double kFilterShare = 0.25;

/// The drift may be this many times faster than it is where the mass is, which lets that move on
/// during a window.
constexpr double kSpeedMargin = 1.1;
/// A diffusion below this share of the terms that make it up is their rounding.
constexpr double kCancelled = 16 * kEpsilon;

/// A mode's frequency as the derivatives take it, in shares of the band. It levels off where the
/// filter sets in, with a relative error no larger than the filter's. So the modes that are lost
/// anyway do not set the step.
double levelled_share(double share) {
  return share *
         std::pow(1 + kSharpFilterOrder * filter_exponent(share, false), -1.0 / kSharpFilterOrder);
}

/// Averages neighbours along a Fourier axis twice, which takes 99% off the ripples of the filter.
Tensor without_ripples(Tensor masses, Index axis) {
  const Lines lines(masses.shape, axis);
  const Index n = lines.length;
  for (Index slab = 0; slab < 2 * lines.outer; ++slab) {
    Eigen::Map<Vector> own(&masses.values[slab / 2 * lines.inner * n], lines.inner * n);
    const Index step = lines.inner, rest = lines.inner * (n - 1);
    Vector sums = 2 * own;
    sums.head(rest) += own.tail(rest);
    sums.tail(rest) += own.head(rest);
    sums.head(step) += own.tail(step);
    sums.tail(step) += own.head(step);
    own = sums / 4;
  }
  return masses;
}

/// A level above which the values, which are not negative, have less than a given mass.
double upper_quantile(const Eigen::ArrayXd& values, const Vector& masses, double mass) {
  constexpr Index kBins = 256;
  const double width = values.maxCoeff() / kBins + kTiny;
  Vector bins = Vector::Zero(kBins + 1);
  for (Index k = 0; k < values.size(); ++k)
    bins[static_cast<Index>(values[k] / width)] += std::abs(masses[k]);
  Index top = kBins;
  double above = bins[top];
  while (top > 0 && above <= mass) above += bins[--top];
  return width * static_cast<double>(top + 1);
}

/// Writes the values times the map's transpose into the rows of `out` from `first`.
void write_mapped(const Matrix& map, const Eigen::Map<Matrix>& values, Index first, Matrix& out) {
  for (Index i = 0; i < map.rows(); ++i) {
    // A frame that is not the identity ties at most three axes, and so six entries of a diffusion.
    std::array<simd::Operand, 6> operands{};
    std::array<double, 6> weights{};
    Index used = 0;
    for (Index j = 0; j < map.cols(); ++j) {
      if (map(i, j) == 0) continue;
      operands.at(used) = {values.data() + j * values.rows()};
      weights[used++] = map(i, j);
    }
    simd::kernels().combine(operands.data(), weights.data(), used, 0, values.rows(),
                            &out(first, i));
  }
}

}  // namespace

Vector state_of(const BoxDensity& law) {
  Vector state(law.masses.values.size() + law.offset.size());
  state << law.masses.values, law.offset;
  return state;
}

BoxDensity density_of(BoxPtr box, const Vector& state) {
  Tensor masses{box->shape(), state.head(box->size())};
  const Vector offset = state.tail(box->dim());
  return {std::move(box), std::move(masses), offset};
}

BoxFokkerPlanck::BoxFokkerPlanck(const BoxSetup& setup, double tolerance, const ScalarHistory* past)
    : setup_(setup),
      tolerance_(tolerance),
      functionals_(setup.problem.functionals, tolerance),
      drift_program_(setup.problem.generator.get<Drift>().vector, functionals_.scalars().size()),
      diffusion_program_(setup.diffusion(), functionals_.scalars().size()),
      terms_(box_terms(setup, tolerance)),
      fluxes_(setup.problem.functionals.all<Flux>()) {
  functionals_.delays() = {past, setup.problem.traits.break_times};
  for (const Reset& reset : setup.problem.generator.all<Reset>()) {
    if (reset.refractory > 0)
      throw std::invalid_argument("on a box, a refractory time must be a stretch of the axis");
    resets_.push_back({reset.axis, reset.upper, {reset.landing, tolerance, reset.axis}});
  }
}

void BoxFokkerPlanck::set_box(BoxPtr box) {
  if (box == law_.box) return;
  law_.box = std::move(box);
  is_prepared_ = false;
  symbols_.clear();
  const Index d = setup_.dim();
  const Index n = law_.box->size();
  const Matrix& turn = inverse_frame_ = inverse(law_.box->frame);
  to_diffusion_.setZero(pair(d, 0), pair(d, 0));
  for (Index i = 0; i < d; ++i) {
    for (Index j = 0; j <= i; ++j) {
      for (Index k = 0; k < d * d; ++k)
        to_diffusion_(pair(i, j), pair(std::max(k / d, k % d), std::min(k / d, k % d))) +=
            turn(i, k / d) * turn(j, k % d);
    }
  }
  drift_.resize(n, d);
  diffusion_.resize(setup_.diffusion()->varies() ? n : 0, pair(d, 0));
  for (Index i = 0; i < d; ++i) {
    if (law_.box->axes[i].mesh && !setup_.is_frozen[i]) {
      lines_.try_emplace(i, setup_.coordinates[i], i, tolerance_).first->second.set_box(law_.box);
    } else {
      lines_.erase(i);
    }
  }
}

void BoxFokkerPlanck::find_drift() {
  const Vector& masses = law_.masses.values;
  const Vector constant = product(inverse_frame_, setup_.jumps().center);
  drift_program_.bind(functionals_.scalars().data());
  Matrix sums = Matrix::Zero(setup_.dim(), masses.size() / kRun + 1);
  drift_program_.for_values(
      functionals_.values(), [&](Index first, const Eigen::Map<Matrix>& values) {
        write_mapped(inverse_frame_, values, first, drift_);
        for (Index i = 0; i < setup_.dim(); ++i) {
          auto own = drift_.col(i).segment(first, values.rows());
          if (constant[i] != 0) own.array() += constant[i];
          sums(i, first / kRun) = dot(own, masses.segment(first, values.rows()));
        }
      });
  if (!sums.allFinite()) {
    zero_at_empty_walls(drift_program_.bound(), functionals_.columns(), *law_.box, drift_);
    sums = product(drift_.transpose(), masses);
  }
  velocity_ = mean_drift_ = sums.rowwise().sum();
  for (Index i = 0; i < setup_.dim(); ++i) {
    if (!follows_ || !law_.box->axes[i].is_fourier()) velocity_[i] = 0;
  }
}

void BoxFokkerPlanck::find_diffusion() {
  diffusion_program_.bind(functionals_.scalars().data());
  Vector own = varies() ? Vector::Zero(to_diffusion_.rows())
                        : Vector(diffusion_program_.bound()
                                     .finite_at(functionals_.columns().topRows(1))
                                     .transpose());
  for (Index i = 0; i < setup_.dim(); ++i)
    own.segment(pair(i, 0), i + 1) += setup_.jumps().gauss.col(i).head(i + 1) / 2;
  constants_ = product(to_diffusion_, own);
  if (!varies()) return;
  diffusion_program_.for_values(functionals_.values(),
                                [&](Index first, const Eigen::Map<Matrix>& values) {
                                  write_mapped(to_diffusion_, values, first, diffusion_);
                                });
  if (!std::isfinite(simd::kernels().total(diffusion_.data(), diffusion_.size())))
    zero_at_empty_walls(diffusion_program_.bound(), functionals_.columns(), *law_.box, diffusion_);
  // Along a sheared axis that no noise crosses, the law is thin enough to feel the rounding.
  for (Index i = 1; i < setup_.dim(); ++i) {
    if (inverse_frame_.row(i).head(i).isZero(0)) continue;
    double terms = 0;
    for (Index j = 0; j < i; ++j)
      terms += std::pow(law_.box->frame(i, j), 2) * largest(diffusion_.col(pair(j, j)));
    if (largest(diffusion_.col(pair(i, i))) < kCancelled * terms)
      diffusion_.col(pair(i, i)).setZero();
  }
}

Matrix BoxFokkerPlanck::linearised_diffusion() {
  constexpr double kDensityDifference = 1e-6;
  const std::vector<Index> densities = setup_.problem.functionals.densities();
  Matrix own = diffusion_;
  if (densities.empty() || !varies()) return own;
  BoxValues values = functionals_.values();
  for (const Index k : densities) values.columns.col(setup_.dim() + k) *= 1 + kDensityDifference;
  diffusion_program_.for_values(values, [&](Index first, const Eigen::Map<Matrix>& run) {
    write_mapped(to_diffusion_, run, first, own);
  });
  own = diffusion_ + (own - diffusion_) / kDensityDifference;
  return (own.array().isFinite() && own.array().abs() > diffusion_.array().abs())
      .select(own, diffusion_);
}

void BoxFokkerPlanck::evaluate(double time) {
  find_coefficients(time);
  if (reads_fluxes_at_once()) find_fluxes(time);
}

void BoxFokkerPlanck::evaluate(double time, const BoxDensity& law, bool follows) {
  set_box(law.box);
  law_ = law;
  follows_ = follows;
  evaluate(time);
}

Matrix BoxFokkerPlanck::mean_diffusion() const {
  Vector means = constants_;
  if (varies()) means += product(diffusion_.transpose(), law_.masses.values);
  Matrix whole(setup_.dim(), setup_.dim());
  for (Index i = 0; i < setup_.dim(); ++i) {
    for (Index j = 0; j <= i; ++j) whole(i, j) = whole(j, i) = means[pair(i, j)];
  }
  return whole;
}

double BoxFokkerPlanck::largest_diffusion(Index axis) const {
  return constants_[pair(axis, axis)] +
         (varies() ? diffusion_.col(pair(axis, axis)).maxCoeff() : 0);
}

// An explicit step must be stable at every node, and the drift is mostly fastest in the corners of
// the box, where there is no mass for it to move.
Eigen::ArrayXXd BoxFokkerPlanck::slowed_speeds(double negligible) {
  const Box& box = *law_.box;
  Eigen::ArrayXXd speeds = Eigen::ArrayXXd::Zero(drift_.rows(), box.dim());
  Tensor masses = law_.masses;
  for (Index i = 0; i < box.dim(); ++i) {
    const Axis& axis = box.axes[i];
    if (axis.mesh || setup_.is_frozen[i]) continue;
    speeds.col(i) = axis.band() * (drift_.col(i).array() - velocity_[i]).abs();
    if (negligible > 0) masses = without_ripples(masses, i);
  }
  slowing_.setOnes(drift_.rows());
  if (negligible == 0) return speeds;
  const Eigen::ArrayXd whole = speeds.rowwise().sum();
  const double cap = kSpeedMargin * upper_quantile(whole, masses.values, negligible);
  slowing_ = ((cap + kTiny) / (whole + kTiny)).min(1.0);
  return speeds.colwise() * slowing_.array();
}

void BoxFokkerPlanck::prepare_terms() {
  if (!symbols_.empty()) return;
  for (const Axis& axis : law_.box->axes)
    symbols_.emplace_back(ComplexVector::Zero(axis.size() / 2 + 1));
  for (const auto& term : terms_) term->set_box(law_.box, symbols_);
}

double BoxFokkerPlanck::prepare(double negligible) {
  const Box& box = *law_.box;
  if (!is_prepared_) {
    fourier_operators_.assign(box.dim(), {});
    element_derivatives_.assign(box.dim(), {});
  }
  prepare_terms();
  set_resets();
  const Eigen::ArrayXXd all_speeds =
      slowed_speeds(solves_modes(0) || solves_modes(1) ? 0 : negligible);
  const Matrix diffusion = linearised_diffusion();
  Vector highest = Vector::Zero(box.dim());
  Eigen::ArrayXd turning = Eigen::ArrayXd::Zero(drift_.rows());
  Eigen::ArrayXd damping = Eigen::ArrayXd::Zero(drift_.rows());
  for (Index i = 0; i < box.dim(); ++i) {
    const Axis& axis = box.axes[i];
    FourierOperators& own = fourier_operators_[i];
    if (!is_prepared_ && axis.mesh) element_derivatives_[i] = {axis.minus_derivative(), i};
    if (!axis.is_fourier()) continue;
    const bool levels = negligible > 0 && !solves_modes(i);
    const auto frequency = [&](double share) {
      return axis.band() * (levels ? levelled_share(share) : share);
    };
    highest[i] = frequency(1);
    if (!is_prepared_)
      own.minus_derivative = {
          axis.multiplier([&](double share) { return Complex(0, -frequency(share)); }), i};
    if (setup_.is_frozen[i]) continue;
    const double band = highest[i];
    const Eigen::ArrayXd speeds = all_speeds.col(i) * (band / axis.band());
    own.diffusion = constants_[pair(i, i)];
    const double constant = own.diffusion * band * band;
    // The diffusion does some of the filter's work.
    const double filter_rate = std::max(kFilterShare * speeds.maxCoeff() - constant, 0.0);
    own.symbol = symbols_[i];
    const double modes = static_cast<double>(axis.size()) / 2;
    for (Index k = 0; k < own.symbol.size(); ++k) {
      const double share = static_cast<double>(k) / modes;
      own.symbol[k] -=
          own.diffusion * std::pow(frequency(share), 2) +
          filter_rate * filter_exponent(share, axis.weak) / filter_exponent(1, axis.weak);
    }
    own.own = {
        axis.multiplier([&](double share) { return own.symbol[std::lround(share * modes)]; }), i};
    if (own.curvature.empty())
      own.curvature = {
          axis.multiplier([&](double share) { return -std::pow(frequency(share), 2); }), i};
    if (solves_modes(i)) continue;
    turning += speeds + largest(symbols_[i].imag());
    damping += constant + filter_rate + largest(symbols_[i].real());
    for (Index j = 0; j <= i; ++j) {
      if (box.axes[j].mesh) continue;
      const double both = (i == j ? 1 : 2) * band * highest[j];
      if (j < i) damping += both * std::abs(constants_[pair(i, j)]);
      if (varies()) damping += both * diffusion.col(pair(i, j)).array().abs();
    }
  }
  is_prepared_ = true;
  term_speed_ = 0;
  for (const auto& term : terms_) term_speed_ += term->speed(law_, functionals_);
  return std::sqrt((turning.square() + damping.square()).maxCoeff()) + term_speed_;
}

ElementLines::Coefficients BoxFokkerPlanck::coefficients(Index axis) const {
  return {&drift_(0, axis), varies() ? &diffusion_(0, pair(axis, axis)) : nullptr,
          constants_[pair(axis, axis)]};
}

void BoxFokkerPlanck::weigh(Index entry, double factor) {
  const Vector& masses = law_.masses.values;
  scratch_.resize(masses.size());
  for_runs(masses.size(), 1, [&](Index first, Index n) {
    auto own = scratch_.segment(first, n).array();
    own = factor * masses.segment(first, n).array();
    if (entry >= 0) own *= diffusion_.col(entry).segment(first, n).array() + constants_[entry];
  });
}

void BoxFokkerPlanck::differentiate(Index axis, const Vector& values, double* out, bool add) const {
  if (law_.box->axes[axis].mesh) {
    element_derivatives_[axis].apply(law_.masses.shape, values.data(), out, add);
  } else {
    fourier_operators_[axis].minus_derivative.apply(law_.masses.shape, values.data(), out, add);
  }
}

bool BoxFokkerPlanck::add_own_rates(Index i, const Vector& masses, double* out) {
  const Shape& shape = law_.masses.shape;
  flux_.resize(masses.size());
  if (law_.box->axes[i].mesh) {
    lines_.at(i).add_rates(coefficients(i), masses.data(), out);
    return false;
  }
  const FourierOperators& own = fourier_operators_[i];
  for_runs(masses.size(), 1, [&](Index first, Index n) {
    flux_.segment(first, n) = (drift_.col(i).segment(first, n).array() - velocity_[i]) *
                              slowing_.segment(first, n).array() * masses.segment(first, n).array();
  });
  own.own.apply(shape, masses.data(), out, true);
  // This is the part of the diffusion that the multiplier `own` does not hold.
  const double constant = constants_[pair(i, i)] - own.diffusion;
  if (varies() || constant != 0) {
    scratch_ = constant * masses;
    if (varies()) scratch_ += diffusion_.col(pair(i, i)).cwiseProduct(masses);
    own.curvature.apply(shape, scratch_.data(), out, true);
  }
  return true;
}

Vector BoxFokkerPlanck::rates_along(Index axis, const Vector& masses) {
  Vector out = Vector::Zero(masses.size());
  if (add_own_rates(axis, masses, out.data())) differentiate(axis, flux_, out.data(), true);
  return out;
}

void BoxFokkerPlanck::rates(double time, const Vector& state, Vector& out) {
  const Box& box = *law_.box;
  law_.masses.values = state.head(drift_.rows());
  law_.offset = state.tail(box.dim());
  evaluate(time);
  out.setZero(state.size());
  out.tail(box.dim()) = product(box.frame, velocity_);
  for (Index i = 0; i < box.dim(); ++i) {
    if (setup_.is_frozen[i]) continue;
    bool has_flux = add_own_rates(i, law_.masses.values, out.data());
    // Both derivatives fall on the test function, so that a wall reflects along its own coordinate.
    for (Index j = 0; j < i; ++j) {
      const Index entry = pair(i, j);
      if (constants_[entry] == 0 && (!varies() || diffusion_.col(entry).isZero(0))) continue;
      weigh(varies() ? entry : -1, varies() ? 2 : 2 * constants_[entry]);
      differentiate(j, scratch_, flux_.data(), std::exchange(has_flux, true));
    }
    if (has_flux) differentiate(i, flux_, out.data(), true);
  }
  for (const auto& term : terms_) term->add_rates(law_, functionals_, edge_shares(), out.data());
  if (resets_.empty()) return;
  set_resets();
  const Vector landed = restarted(out.head(drift_.rows()));
  out.head(landed.size()) += landed;
}

bool BoxFokkerPlanck::is_closed(Index axis, bool upper) const {
  if (std::ranges::count(setup_.problem.landings(), axis, &AxisLanding::axis) > 0) return false;
  return setup_.is_frozen[axis] ||
         lines_.at(axis).is_closed(coefficients(axis), law_.masses, upper, tolerance_);
}

double BoxFokkerPlanck::error() const {
  double worst = functionals_.field_error(law_);
  for (const auto& term : terms_) {
    if (is_prepared_) worst = std::max(worst, term->error(law_.masses));
  }
  return worst;
}

}  // namespace mkvlevy::grid::box
