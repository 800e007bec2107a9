#include "mkvlevy/engines/particles/particle_functionals.hpp"

#include <algorithm>
#include <deque>

#include "mkvlevy/engines/particles/kernel_estimate.hpp"
#include "mkvlevy/engines/particles/kernel_means.hpp"
#include "mkvlevy/engines/particles/term_sums.hpp"
#include "mkvlevy/law/outline.hpp"
#include "mkvlevy/law/sampling.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

/// Nanoseconds at one particle, roughly: for a term, and for a search among the sorted keys.
constexpr double kTermCost = 5;
constexpr double kSearchCost = 50;

/// Where a functional keeps its outputs: among the scalars, or in columns.
struct OutputSlot {
  ParticleSystems systems;
  /// The index of the first output.
  Index first;

  [[nodiscard]] auto rows_of(Matrix& columns, Index system) const {
    return columns.middleRows(system * systems.particles, systems.particles);
  }
  /// For one output of a scalar functional.
  void store(Index system, Index output, double value, Vector& scalars, Matrix& columns) const {
    if (systems.is_stacked) {
      std::fill_n(&columns(system * systems.particles, first + output), systems.particles, value);
    } else {
      scalars[first + output] = value;
    }
  }
  void store(Index system, const Vector& values, Vector& scalars, Matrix& columns) const {
    for (Index k = 0; k < values.size(); ++k) store(system, k, values[k], scalars, columns);
  }
};

/// The first columns of each system's first particle.
Matrix first_rows(const ParticleSystems& systems, const Matrix& columns, Index n) {
  return columns(Eigen::seqN(0, systems.systems, systems.particles), Eigen::seqN(0, n));
}

Vector averages(const Mean& mean, const Vector& scalars, const MatrixView& columns) {
  const BoundProgram bound(mean.integrand, scalars);
  const Index particles = columns.rows();
  Matrix sums(mean.integrand->outputs(), (particles + kStreamSamples - 1) / kStreamSamples);
  for_particle_blocks(particles, mean.integrand->parallel_work(static_cast<double>(particles)),
                      [&](Index block, Index first, Index n) {
                        Evaluator evaluator(bound, n);
                        evaluator.run(columns.middleRows(first, n));
                        for (Index k = 0; k < sums.rows(); ++k)
                          sums(k, block) = evaluator.total_of_output(k);
                      });
  if (!sums.allFinite()) static_cast<void>(bound.finite_at(columns));
  return sums.rowwise().sum() / static_cast<double>(particles);
}

Matrix finite_values(const ProgramPtr& program, const Vector& scalars, const MatrixView& columns) {
  Matrix values = at_particles(program, scalars, columns);
  return values.allFinite() ? values : BoundProgram(program, scalars).finite_at(columns);
}

Matrix densities(const DensityField& field, const Vector& /*scalars*/, const MatrixView& columns) {
  const Matrix places = columns(Eigen::all, field.axes);
  return KernelEstimate(places, field.extents).density(places);
}

Matrix conditional_means(const ConditionalField& field, const Vector& scalars,
                         const MatrixView& columns) {
  const Matrix places = columns(Eigen::all, field.axes);
  return KernelEstimate(places, field.extents)
      .conditional_means(finite_values(field.integrand, scalars, columns), places);
}

/// It costs O(N log N).
Matrix rank_means(const RankField& field, const Vector& scalars, const MatrixView& columns) {
  const Index particles = columns.rows();
  Matrix fields(particles, field.outputs());
  const Matrix thresholds = finite_values(field.own, scalars, columns);
  const Matrix other = finite_values(field.other, scalars, columns);
  std::vector<std::pair<double, Index>> order(particles);
  for (Index i = 0; i < particles; ++i) order[i] = {other(i, 0), i};
  std::ranges::sort(order);
  poll();
  Vector keys(particles);
  Matrix below(other.cols() - 1, particles + 1);
  below.col(0).setZero();
  for (Index r = 0; r < particles; ++r) {
    keys[r] = order[r].first;
    below.col(r + 1) = below.col(r) + other.row(order[r].second).tail(below.rows()).transpose();
  }
  const auto n = static_cast<double>(particles);
  // In the order of the keys, neighbours mostly search the same part of them.
  for_particle_blocks(particles, kSearchCost * n, [&](Index /*block*/, Index first, Index rows) {
    for (Index r = first; r < first + rows; ++r) {
      const Index i = order[r].second;
      for (Index k = 0; k < fields.cols(); ++k) {
        const auto [weight, threshold, inclusive] = field.sums[k];
        const double limit = thresholds(i, threshold);
        const auto end = inclusive ? std::upper_bound(keys.begin(), keys.end(), limit)
                                   : std::lower_bound(keys.begin(), keys.end(), limit);
        fields(i, k) = below(weight, end - keys.begin()) / n;
      }
    }
  });
  return fields;
}

class ParticleTermMeans final : public ParticleRule {
 public:
  ParticleTermMeans(const TermMeans& means, Index dim, OutputSlot slot)
      : terms_(means.terms), dim_(dim), slot_(slot) {}

  void evaluate(Vector& scalars, Matrix& columns) override {
    for (Index system = 0; system < slot_.systems.systems && !terms_.empty(); ++system) {
      const MatrixView x = slot_.rows_of(columns, system).leftCols(dim_);
      TermSums sums(terms_, x.rows());
      for_particle_blocks(x.rows(), kTermCost * static_cast<double>(x.rows() * count(terms_)),
                          [&](Index block, Index first, Index n) {
                            sums.add_block(block, x.middleRows(first, n));
                          });
      slot_.store(system, sums.means(x), scalars, columns);
    }
  }

 private:
  const std::vector<Term>& terms_;
  Index dim_;
  OutputSlot slot_;
};

class ParticleMean final : public ParticleRule {
 public:
  ParticleMean(const Mean& mean, OutputSlot slot) : mean_(mean), slot_(slot) {}

  void evaluate(Vector& scalars, Matrix& columns) override {
    if (slot_.systems.is_stacked && slot_.systems.systems > 1) {
      evaluate_together(scalars, columns);
      return;
    }
    const auto variables = columns.leftCols(mean_.integrand->variables());
    slot_.store(0, averages(mean_, scalars, variables), scalars, columns);
  }

 private:
  /// A task takes as many whole systems as fill a block, or one.
  void evaluate_together(Vector& scalars, Matrix& columns) const {
    const BoundProgram bound(mean_.integrand, scalars);
    const Index particles = slot_.systems.particles;
    const Index systems = slot_.systems.systems;
    const Index at_once = std::max<Index>(kStreamSamples / particles, 1);
    const double work = mean_.integrand->parallel_work(2.0 * static_cast<double>(columns.rows()));
    parallel_for((systems + at_once - 1) / at_once, work, [&](Index task) {
      const Index first = task * at_once;
      const Index n = std::min(at_once, systems - first);
      const auto rows = columns.block(first * particles, 0, n * particles, slot_.first);
      const Matrix values = bound.at(rows);
      const Vector sums = with_rows(values, particles).colwise().sum();
      if (!sums.allFinite()) static_cast<void>(bound.finite_at(rows));
      for (Index k = 0; k < values.cols(); ++k) {
        for (Index j = 0; j < n; ++j)
          slot_.store(first + j, k, sums[k * n + j] / static_cast<double>(particles), scalars,
                      columns);
      }
    });
  }

  const Mean& mean_;
  OutputSlot slot_;
};

/// For stacked systems. Its program is of the earlier columns.
class ParticleFeedback final : public ParticleRule {
 public:
  ParticleFeedback(const Feedback& feedback, OutputSlot slot) : feedback_(feedback), slot_(slot) {}

  void evaluate(Vector& scalars, Matrix& columns) override {
    const Matrix values = BoundProgram(feedback_.program, scalars)
                              .at(first_rows(slot_.systems, columns, slot_.first));
    for (Index k = 0; k < values.cols(); ++k) {
      for (Index system = 0; system < values.rows(); ++system)
        slot_.store(system, k, values(system, k), scalars, columns);
    }
  }

 private:
  const Feedback& feedback_;
  OutputSlot slot_;
};

/// It takes one system after another.
class ParticleField final : public ParticleRule {
 public:
  /// From the scalars and the earlier columns of a system to its fields.
  using FieldMeans = std::function<Matrix(const Vector&, const MatrixView&)>;

  ParticleField(FieldMeans means, OutputSlot slot) : means_(std::move(means)), slot_(slot) {}

  void evaluate(Vector& scalars, Matrix& columns) override {
    for (Index system = 0; system < slot_.systems.systems; ++system) {
      if (system % kStreamSamples == 1) poll();
      auto rows = slot_.rows_of(columns, system);
      const Matrix fields = means_(scalars, rows.leftCols(slot_.first));
      rows.middleCols(slot_.first, fields.cols()) = fields;
    }
  }

 private:
  FieldMeans means_;
  OutputSlot slot_;
};

/// It is counted over the last step.
class ParticleFlux final : public ParticleRule {
 public:
  ParticleFlux(const Flux& flux, const Arrivals* arrivals, OutputSlot slot)
      : flux_(flux), arrivals_(arrivals), slot_(slot) {}

  void evaluate(Vector& scalars, Matrix& columns) override {
    if (arrivals_ == nullptr || arrivals_->states.empty()) return;
    const Matrix& states = arrivals_->states.at(2 * flux_.axis + (flux_.upper ? 1 : 0));
    const Matrix weights = flux_.weight && states.rows() > 0
                               ? BoundProgram(flux_.weight, scalars).finite_at(states)
                               : Matrix::Ones(states.rows(), 1);
    Vector totals = Vector::Zero(slot_.systems.systems);
    for (Index i = 0; i < states.rows(); ++i)
      totals[slot_.systems.system_of(states, i)] += weights(i);
    for (Index system = 0; system < totals.size(); ++system)
      slot_.store(system, 0, arrivals_->unit * totals[system], scalars, columns);
  }

 private:
  const Flux& flux_;
  const Arrivals* arrivals_;
  OutputSlot slot_;
};

/// The values of something at the times of the mesh, for as long as a lag reaches back.
template <class Value>
class RecentValues {
 public:
  explicit RecentValues(double lag) : lag_(lag) {}

  /// Returns the values about a lag before this time, and the share of the later one.
  std::tuple<const Value&, const Value&, double> add(double time, Value value) {
    kept_.emplace_back(time, std::move(value));
    const double then = time - lag_;
    while (kept_.size() > 1 && kept_[1].first <= then) kept_.pop_front();
    const auto& [early, earlier] = kept_[0];
    if (then <= early || kept_.size() == 1) return {earlier, earlier, 0};
    return {earlier, kept_[1].second, (then - early) / (kept_[1].first - early)};
  }

 private:
  double lag_;
  std::deque<std::pair<double, Value>> kept_;
};

class ParticleDelay final : public ParticleRule {
 public:
  ParticleDelay(const Delay& delay, OutputSlot slot)
      : delay_(delay), slot_(slot), recent_(delay.lag) {}

  void evaluate(Vector& scalars, Matrix& columns) override {
    const auto [particles, systems, is_stacked] = slot_.systems;
    const bool has_elapsed = delay_.source == 0 && scalars[0] >= delay_.lag * (1 - kSamePlace);
    Vector values = Vector::Constant(systems, has_elapsed ? 1 : 0);
    if (delay_.source > 0) {
      for (Index system = 0; system < systems; ++system)
        values[system] =
            is_stacked ? columns(system * particles, delay_.source) : scalars[delay_.source];
      const auto [earlier, later, share] = recent_.add(scalars[0], values);
      values = earlier + share * (later - earlier);
    }
    for (Index system = 0; system < systems; ++system)
      slot_.store(system, 0, values[system], scalars, columns);
  }

 private:
  Delay delay_;
  OutputSlot slot_;
  RecentValues<Vector> recent_;
};

/// It takes the nearest time of the mesh, as a path may have jumped or wrapped in between.
class ParticleOwnPast final : public ParticleRule {
 public:
  ParticleOwnPast(const OwnPast& past, Index column)
      : source_(past.column), column_(column), recent_(past.lag) {}

  void evaluate(Vector& scalars, Matrix& columns) override {
    const auto [earlier, later, share] = recent_.add(scalars[0], columns.col(source_));
    columns.col(column_) = share < 0.5 ? earlier : later;
  }

 private:
  Index source_, column_;
  RecentValues<Vector> recent_;
};

}  // namespace

ParticleFunctionals::ParticleFunctionals(const Functionals& functionals, Index dim,
                                         ParticleSystems systems, const Arrivals* arrivals)
    : systems_(systems),
      scalars_(systems.is_stacked ? 1 : functionals.scalars()),
      columns_(dim + functionals.fields() + (systems.is_stacked ? functionals.scalars() : 0)) {
  std::vector<OutputSlot> slots;
  Index next_scalar = 1;
  Index next_column = dim;
  for (const Functionals::Part& part : functionals.parts()) {
    const auto add = [&]<class Kind>(const Kind& own) {
      Index& next = Kind::kIsField || systems.is_stacked ? next_column : next_scalar;
      slots.push_back({systems, std::exchange(next, next + own.outputs())});
    };
    std::visit(add, part);
  }
  rules_ = functionals.discretised<ParticleRule>(
      "the particle engine",
      [&](const TermMeans& means, Index k) {
        return std::make_unique<ParticleTermMeans>(means, dim, slots[k]);
      },
      [&](const Mean& mean, Index k) { return std::make_unique<ParticleMean>(mean, slots[k]); },
      [&](const Feedback& feedback, Index k) {
        return std::make_unique<ParticleFeedback>(feedback, slots[k]);
      },
      [&](const Flux& flux, Index k) {
        return std::make_unique<ParticleFlux>(flux, arrivals, slots[k]);
      },
      [&](const Delay& delay, Index k) { return std::make_unique<ParticleDelay>(delay, slots[k]); },
      [&](const OwnPast& past, Index k) {
        return std::make_unique<ParticleOwnPast>(past, slots[k].first);
      },
      [&](const PairField& field, Index k) {
        return std::make_unique<ParticleField>(KernelMeans(field), slots[k]);
      },
      [&](const DensityField& field, Index k) {
        return std::make_unique<ParticleField>(std::bind_front(densities, std::cref(field)),
                                               slots[k]);
      },
      [&](const ConditionalField& field, Index k) {
        return std::make_unique<ParticleField>(std::bind_front(conditional_means, std::cref(field)),
                                               slots[k]);
      },
      [&](const RankField& field, Index k) {
        return std::make_unique<ParticleField>(std::bind_front(rank_means, std::cref(field)),
                                               slots[k]);
      });
}

Matrix ParticleFunctionals::columns_for(Matrix x) const {
  const Index dim = x.cols();
  x.conservativeResize(Eigen::NoChange, columns_);
  if (!systems_.is_stacked) return x;
  x.rightCols(columns_ - dim).setZero();
  for (Index system = 0; system < systems_.systems; ++system)
    std::fill_n(&x(system * systems_.particles, columns_ - 1), systems_.particles, system);
  return x;
}

Matrix ParticleFunctionals::values_of(const ProgramPtr& program, const Vector& scalars,
                                      const Matrix& columns) const {
  const Matrix firsts = first_rows(systems_, columns, program->variables());
  return BoundProgram(program, scalars).finite_at(firsts).transpose();
}

Vector ParticleFunctionals::evaluate(double time, Matrix& columns) {
  Vector scalars = Vector::Zero(scalars_);
  scalars[0] = time;
  for (const auto& rule : rules_) rule->evaluate(scalars, columns);
  return scalars;
}

}  // namespace mkvlevy
