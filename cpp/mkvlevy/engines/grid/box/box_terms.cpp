#include "mkvlevy/engines/grid/box/box_terms.hpp"

#include <deque>
#include <optional>

#include "mkvlevy/engines/grid/box/box_spectrum.hpp"
#include "mkvlevy/engines/grid/box/phase_mixing.hpp"
#include "mkvlevy/engines/grid/box/shared_jumps.hpp"
#include "mkvlevy/engines/grid/elements/map_interpolation.hpp"
#include "mkvlevy/law/characteristic.hpp"

namespace mkvlevy::grid::box {

namespace {

/// The jumps of a Levy process, through its exponent.
class BoxJumps final : public BoxTerm {
 public:
  BoxJumps(const Law& jumps, double tolerance) : jumps_(jumps), tolerance_(tolerance) {}

  void set_box(const BoxPtr& box, std::vector<ComplexVector>& symbols) override {
    const Matrix inverse_frame = inverse(box->frame);
    Law across = Law::zero(box->dim());
    for (const Source& source : jumps_.sources) {
      Law part = Law::zero(box->dim());
      part.sources = {source};
      const Vector sizes = product(inverse_frame, *source.loadings).cwiseAbs().rowwise().sum();
      Index i = 0;
      sizes.maxCoeff(&i);
      if ((sizes.array() != 0).count() > 1 || box->axes[i].mesh) {
        across.add(part);
        continue;
      }
      const Vector frequencies = harmonics(symbols[i].size(), box->axes[i].length());
      symbols[i] += exponent(part, product(-frequencies, inverse_frame.row(i)));
    }
    across_.reset();
    if (!across.sources.empty()) across_.emplace(across, box, tolerance_);
  }

  void add_rates(const BoxDensity& law, const BoxFunctionals& /*functionals*/,
                 const EdgeShares& /*shares*/, double* rates) override {
    if (across_) across_->add_rates(law.masses, rates);
  }

  [[nodiscard]] double speed(const BoxDensity& /*law*/,
                             const BoxFunctionals& /*functionals*/) override {
    return across_ ? across_->speed() : 0;
  }
  [[nodiscard]] double error(const Tensor& masses) const override {
    return across_ ? across_->error(masses) : 0;
  }

 private:
  const Law& jumps_;
  double tolerance_;
  /// The jumps that are not along one Fourier axis.
  std::optional<SharedJumps> across_;
};

/// Jumps at a rate: what leaves each node lands elsewhere.
class BoxStateJumps final : public BoxTerm {
 public:
  BoxStateJumps(const StateJumps& jumps, double tolerance)
      : rate_(jumps.rate), interpolation_(tolerance) {
    for (Index slot = 0; slot < MapInterpolation::kSlots; ++slot)
      landings_.emplace_back(jumps.landing, tolerance);
  }

  void set_box(const BoxPtr& /*box*/, std::vector<ComplexVector>& /*symbols*/) override {}

  void add_rates(const BoxDensity& law, const BoxFunctionals& functionals, const EdgeShares& shares,
                 double* rates) override {
    const Vector jumping =
        rates_at_nodes(rate_, law, functionals.values()).cwiseProduct(law.masses.values);
    Eigen::Map<Vector>(rates, jumping.size()) +=
        landed(jumping, law.box, functionals.values(), shares) - jumping;
  }

  [[nodiscard]] double speed(const BoxDensity& law, const BoxFunctionals& functionals) override {
    static_cast<void>(landed(law.masses.values, law.box, functionals.values(),
                             [](Index, Index, Index) { return 0.5; }));
    return largest(rates_at_nodes(rate_, law, functionals.values())) *
           landings_[interpolation_.nearest(0)].speed();
  }

 private:
  Vector landed(const Vector& masses, const BoxPtr& box, const BoxValues& values,
                const EdgeShares& shares) {
    const auto map_for = [&](const Vector& scalars) {
      return landings_[0].map_for(*box, values, scalars);
    };
    if (std::exchange(box_, box) != box) interpolation_.remap(map_for);
    return interpolation_.images(map_for(values.scalars), values.scalars,
                                 Vector::Constant(1, masses.lpNorm<1>()),
                                 [&](Index slot, const Vector& map) {
                                   landings_[slot].set(box, map);
                                   return landings_[slot].landed(masses, shares);
                                 });
  }

  ProgramPtr rate_;
  MapInterpolation interpolation_;
  std::deque<BoxLanding> landings_;
  BoxPtr box_;
};

/// The jumps of a Levy process, of the masses times a rate.
class BoxRatedJumps final : public BoxTerm {
 public:
  BoxRatedJumps(const RatedJumps& jumps, double tolerance) : term_(jumps), tolerance_(tolerance) {}

  void set_box(const BoxPtr& box, std::vector<ComplexVector>& /*symbols*/) override {
    jumps_.emplace(term_.law, box, tolerance_);
  }

  void add_rates(const BoxDensity& law, const BoxFunctionals& functionals,
                 const EdgeShares& /*shares*/, double* rates) override {
    rates_ = rates_at_nodes(term_.rate, law, functionals.values());
    jumps_->add_rates({law.masses.shape, rates_.cwiseProduct(law.masses.values)}, rates);
  }

  [[nodiscard]] double speed(const BoxDensity& law, const BoxFunctionals& functionals) override {
    rates_ = rates_at_nodes(term_.rate, law, functionals.values());
    return largest(rates_) * jumps_->speed();
  }

  [[nodiscard]] double error(const Tensor& masses) const override {
    return jumps_->error({masses.shape, rates_.cwiseProduct(masses.values)});
  }

 private:
  const RatedJumps& term_;
  double tolerance_;
  std::optional<SharedJumps> jumps_;
  Vector rates_;
};

}  // namespace

Vector rates_at_nodes(const ProgramPtr& rate, const BoxDensity& law, const BoxValues& values) {
  // The ripples of a box reach beyond the law, so a rate may be negative on this share of the
  // jumps.
  constexpr double kStrayJumps = 1e-2;
  const BoundProgram bound(rate, values.scalars);
  Matrix rates = bound.at(values.columns);
  if (!rates.allFinite()) zero_at_empty_walls(bound, values.columns, *law.box, rates);
  const Vector& masses = law.masses.values;
  if (-rates.col(0).cwiseMin(0).dot(masses) >
      kStrayJumps * std::max(rates.col(0).cwiseAbs().dot(masses.cwiseAbs()), 1.0)) {
    Index lowest = 0;
    rates.col(0).cwiseProduct(masses.cwiseMax(0)).minCoeff(&lowest);
    throw_negative_rate(rates(lowest), message("within the law at t = ", values.scalars[0]));
  }
  return rates.cwiseMax(0);
}

std::vector<std::unique_ptr<BoxTerm>> box_terms(const BoxSetup& setup, double tolerance) {
  auto terms = setup.problem.generator.discretised<BoxTerm>(
      "the grid on a box", [](const Drift&, Index) { return nullptr; },
      [](const Diffusion&, Index) { return nullptr; }, [](const Reset&, Index) { return nullptr; },
      [&](const StateJumps& jumps, Index) {
        return std::make_unique<BoxStateJumps>(jumps, tolerance);
      },
      [&](const RatedJumps& jumps, Index) {
        return std::make_unique<BoxRatedJumps>(jumps, tolerance);
      },
      [&](const LevyJumps&, Index) {
        return setup.shared_jumps.sources.empty()
                   ? nullptr
                   : std::make_unique<BoxJumps>(setup.shared_jumps, tolerance);
      });
  std::ranges::move(phase_mixing_terms(setup), std::back_inserter(terms));
  return terms;
}

}  // namespace mkvlevy::grid::box
