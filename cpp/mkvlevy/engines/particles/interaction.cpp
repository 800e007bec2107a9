#include "mkvlevy/engines/particles/interaction.hpp"

#include <algorithm>

#include "mkvlevy/engines/particles/term_sums.hpp"
#include "mkvlevy/law/sampling.hpp"
#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

/// Nanoseconds at one particle, roughly: for a term, and for a search among the sorted keys.
constexpr double kTermCost = 5;
constexpr double kSearchCost = 50;
/// Particles of one task of the pairs, and the others that they meet while those are in the cache.
constexpr Index kOwnAtOnce = 32;
constexpr Index kOthersAtOnce = 1 << 13;

using Fields = Eigen::Ref<Matrix>;

Index fields_of(const Averages& /*stage*/) { return 0; }
Index fields_of(const Pairs& stage) { return stage.kernel->outputs(); }
Index fields_of(const Ranks& stage) { return count(stage.sums); }

Matrix at_particles(const ProgramPtr& program, const Vector& known, const MatrixView& columns) {
  const BoundProgram bound(program, known);
  Matrix values(columns.rows(), program->outputs());
  for_particle_blocks(columns.rows(), program->parallel_work(static_cast<double>(columns.rows())),
                      [&](Index /*block*/, Index first, Index n) {
                        values.middleRows(first, n) = bound.at(columns.middleRows(first, n));
                      });
  return values;
}

Vector averages(const Averages& stage, const Vector& known, const MatrixView& columns) {
  const BoundProgram bound(stage.values, known);
  const Index particles = columns.rows();
  Matrix sums(stage.values->outputs(), (particles + kStreamSamples - 1) / kStreamSamples);
  for_particle_blocks(particles, stage.values->parallel_work(static_cast<double>(particles)),
                      [&](Index block, Index first, Index n) {
                        Evaluator evaluator(bound, n);
                        evaluator.run(columns.middleRows(first, n));
                        for (Index k = 0; k < sums.rows(); ++k)
                          sums(k, block) = evaluator.total_of_output(k);
                      });
  if (!sums.allFinite()) static_cast<void>(bound.finite_at(columns));
  return sums.rowwise().sum() / static_cast<double>(particles);
}

/// The kernel summed over some others, of whom the one in row `self`, if any, is the particle.
Vector sum_beside_singularity(const BoundProgram& kernel, const MatrixView& others, Index self) {
  Matrix values = kernel.at(others);
  for (Index j = 0; j < values.rows(); ++j) {
    if (values.row(j).allFinite()) continue;
    if (j != self) kernel.require_finite(others.row(j));
    values.row(j) = values.row(j).array().isFinite().select(values.row(j), 0);
  }
  return values.colwise().sum();
}

void fill(const Pairs& stage, const Vector& known, const MatrixView& columns, Fields fields) {
  const Index particles = columns.rows();
  const Matrix own = at_particles(stage.own, known, columns).transpose();
  const Matrix other = at_particles(stage.other, known, columns);
  const Index batch = std::min(Evaluator::batch_for(*stage.kernel), kOthersAtOnce);
  const auto n = static_cast<double>(particles);
  fields.setZero();
  parallel_for((particles + kOwnAtOnce - 1) / kOwnAtOnce, stage.kernel->parallel_work(n * n),
               [&](Index task) {
                 BoundProgram kernel(stage.kernel, own.col(0));
                 Evaluator evaluator(kernel, batch);
                 Vector sums(fields.cols());
                 for (Index from = 0; from < particles; from += kOthersAtOnce) {
                   poll();
                   const Index to = std::min(from + kOthersAtOnce, particles);
                   for (Index i = task * kOwnAtOnce;
                        i < std::min((task + 1) * kOwnAtOnce, particles); ++i) {
                     kernel.bind(own.col(i).data());
                     for (Index first = from; first < to; first += batch) {
                       const auto others = other.middleRows(first, std::min(batch, to - first));
                       evaluator.run(others);
                       for (Index k = 0; k < sums.size(); ++k)
                         sums[k] = evaluator.total_of_output(k);
                       if (!sums.allFinite())
                         sums = sum_beside_singularity(kernel, others, i - first);
                       fields.row(i) += sums.transpose() / n;
                     }
                   }
                 }
               });
}

void fill(const Ranks& stage, const Vector& known, const MatrixView& columns, Fields fields) {
  const Index particles = columns.rows();
  const auto finite_values = [&](const ProgramPtr& program) {
    Matrix values = at_particles(program, known, columns);
    return values.allFinite() ? values : BoundProgram(program, known).finite_at(columns);
  };
  const Matrix thresholds = finite_values(stage.own);
  const Matrix other = finite_values(stage.other);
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
        const auto [weight, threshold, inclusive] = stage.sums[k];
        const double limit = thresholds(i, threshold);
        const auto end = inclusive ? std::upper_bound(keys.begin(), keys.end(), limit)
                                   : std::lower_bound(keys.begin(), keys.end(), limit);
        fields(i, k) = below(weight, end - keys.begin()) / n;
      }
    }
  });
}

}  // namespace

Index Interaction::fields() const {
  Index total = 0;
  for (const Stage& stage : stages)
    total += std::visit([](const auto& own) { return fields_of(own); }, stage);
  return total;
}

Vector Interaction::evaluate(double time, Matrix& columns) const {
  Index filled = columns.cols() - fields();
  Vector known = Vector::Constant(1, time);
  const auto learn = [&](const Vector& values) {
    known.conservativeResize(known.size() + values.size());
    known.tail(values.size()) = values;
  };
  if (!terms.empty()) {
    TermSums sums(terms, columns.rows());
    for_particle_blocks(columns.rows(),
                        kTermCost * static_cast<double>(columns.rows() * count(terms)),
                        [&](Index block, Index first, Index n) {
                          sums.add_block(block, columns.block(first, 0, n, filled));
                        });
    learn(sums.means(columns.leftCols(filled)));
  }
  for (const Stage& stage : stages) {
    std::visit(
        [&]<class Kind>(const Kind& own) {
          if constexpr (std::is_same_v<Kind, Averages>) {
            learn(averages(own, known, columns.leftCols(filled)));
          } else {
            fill(own, known, columns.leftCols(filled), columns.middleCols(filled, fields_of(own)));
            filled += fields_of(own);
          }
        },
        stage);
  }
  return known;
}

}  // namespace mkvlevy
