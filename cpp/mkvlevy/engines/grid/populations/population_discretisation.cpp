#include "mkvlevy/engines/grid/populations/population_discretisation.hpp"

#include "mkvlevy/engines/grid/line/line_step.hpp"
#include "mkvlevy/engines/grid/march_pair.hpp"

namespace mkvlevy::grid::populations {

using line::LineDiscretisation;

PopulationDiscretisation::PopulationDiscretisation(
    const PopulationSetup& setup, const std::vector<const InitialProjection*>& starts,
    line::LineSettings settings, PopulationHistory* history, const Logger& log)
    : setup_(setup) {
  settings.shared = shared_;
  if (history != nullptr) history->lines.assign(starts.size(), {{settings}});
  for (Index k = 0; k < count(starts); ++k)
    lines_.emplace_back(setup.populations[k].setup, *starts[k], settings,
                        history != nullptr ? &history->lines[k] : nullptr, log);
}

Matrix PopulationDiscretisation::scalars_of(const Vector& times, const std::vector<Matrix>& states,
                                            const std::vector<Matrix>& fluxes) {
  const Functionals& functionals = setup_.functionals();
  const DelayReader delays{&shared_->past, setup_.box.problem.traits.break_times};
  Matrix scalars = Matrix::Zero(functionals.scalars(), times.size());
  scalars.row(0) = times;
  if (functionals.parts().empty()) return scalars;
  for (Index k = 0; k < count(lines_); ++k)
    lines_[k].equation().functionals().load(times, states[k], fluxes[k]);
  for (Index part = 0; part < count(functionals.parts()); ++part) {
    const Index row = functionals.place(part).first;
    if (const auto* delay = std::get_if<Delay>(&functionals.parts()[part])) {
      delays.fill(*delay, functionals.ordinal<Delay>(part), row, scalars);
      continue;
    }
    const auto* mean = std::get_if<Mean>(&functionals.parts()[part]);
    const Index n = mean != nullptr ? mean->outputs() : 1;
    for (Index k = 0; k < count(lines_); ++k)
      scalars.middleRows(row, n) +=
          setup_.populations[k].share * lines_[k]
                                            .equation()
                                            .functionals()
                                            .evaluate_part(part, states[k], scalars)
                                            .middleRows(row, n);
  }
  return scalars;
}

Matrix PopulationDiscretisation::samples_of(const Matrix& scalars) {
  shared_->least = shared_->least.cwiseMin(scalars.rowwise().minCoeff());
  const Matrix sources = delay_sources(setup_.functionals(), scalars);
  Matrix samples(sources.rows() + scalars.rows(), scalars.cols());
  samples.topRows(sources.rows()) = sources;
  samples.bottomRows(scalars.rows()) = scalars;
  return samples;
}

void PopulationDiscretisation::remember_start() {
  const Vector time = Vector::Constant(1, just_after(0, settings().horizon));
  std::vector<Matrix> states, fluxes(lines_.size(), Matrix::Zero(2, 1));
  for (LineDiscretisation& own : lines_) {
    own.equation().set_mesh(own.projected_start().mesh);
    states.emplace_back(own.projected_start().state);
  }
  for (int round = 0; round < line::kMostFluxIterations; ++round) {
    *shared_ = {.least = Vector::Zero(setup_.functionals().scalars())};
    shared_->past.first = samples_of(at_time(0, [&] { return scalars_of(time, states, fluxes); }));
    double change = 0, size = 0;
    for (Index k = 0; k < count(lines_); ++k) {
      lines_[k].remember_start();
      change = std::max(change, largest(lines_[k].fluxes(0) - fluxes[k]));
      size = std::max(size, largest(fluxes[k] = lines_[k].fluxes(0)));
    }
    if (change <= kRounding * size || size > kBlownUp) break;
  }
}

void PopulationDiscretisation::remember(double start, double end) {
  const Vector times = line::step_times(start, end);
  const Vector inside = line::inner_step_times(start, end, settings().horizon);
  Matrix all = unknowns_.replicate(1, times.size());
  all.rightCols(kStages) += increments_;
  std::vector<Matrix> states, fluxes;
  for (Index k = 0; k < count(lines_); ++k) {
    const Index slot = line::flux_slot(*lines_[k].equation().functionals().values().mesh, false);
    states.push_back(rows_of(k, all));
    fluxes.push_back(
        line::fluxes_of_step(increments_.middleRows(firsts_[k] + slot, 2), end - start));
  }
  shared_->latest.resize(0, 0);
  shared_->past.add(times,
                    samples_of(at_time(start, [&] { return scalars_of(inside, states, fluxes); })));
}

Matrix PopulationDiscretisation::rates(const Vector& times, const Matrix& states) {
  std::vector<Matrix> parts, fluxes;
  for (Index k = 0; k < count(lines_); ++k)
    fluxes.push_back(lines_[k].equation().wall_fluxes_of(parts.emplace_back(rows_of(k, states))));
  shared_->latest = scalars_of(times, parts, fluxes);
  Matrix all(states.rows(), states.cols());
  for (Index k = 0; k < count(lines_); ++k)
    all.middleRows(firsts_[k], parts[k].rows()) = lines_[k].equation().rates(times, parts[k]);
  return all;
}

void PopulationDiscretisation::factor(Index stage, const simd::Quartet& shifts) {
  for (LineDiscretisation& own : lines_) own.equation().factor(stage, shifts);
}

void PopulationDiscretisation::solve(simd::Quartet* b) {
  for (Index k = 0; k < count(lines_); ++k) lines_[k].equation().solve(b + firsts_[k]);
}

int PopulationDiscretisation::find_increments(double start, double end) {
  shared_->past.forget_after(start);
  std::vector<line::StepEquations> steps;
  firsts_ = {0};
  for (LineDiscretisation& own : lines_)
    firsts_.push_back(firsts_.back() + steps.emplace_back(own.begin_step(start, end)).state.size());
  const double loosest = tolerance();
  Vector iteration_weights(firsts_.back());
  unknowns_.resize(firsts_.back());
  weights_.resize(firsts_.back());
  increments_.resize(firsts_.back(), kStages);
  for (Index k = 0; k < count(steps); ++k) {
    const Index n = steps[k].state.size();
    const double gain = loosest / lines_[k].tolerance();
    unknowns_.segment(firsts_[k], n) = steps[k].state;
    weights_.segment(firsts_[k], n) = gain * steps[k].weights;
    iteration_weights.segment(firsts_[k], n) = gain * steps[k].iteration_weights;
    increments_.middleRows(firsts_[k], n) = steps[k].increments;
  }
  const int sweeps = line::collocate(
      collocation_, *this, {start, end, unknowns_, iteration_weights}, tolerance(), increments_);
  for (Index k = 0; k < count(steps); ++k) steps[k].increments = rows_of(k, increments_);
  sweeps_ += sweeps;
  return sweeps;
}

MarchPosition PopulationDiscretisation::start(const PopulationLayout* given) {
  line::Lockstep all{{},
                     [this](double from, double to) {
                       if (find_increments(from, to) == 0) return false;
                       remember(from, to);
                       return true;
                     },
                     [this] { remember_start(); }};
  for (LineDiscretisation& own : lines_) {
    own.probe_start();
    all.marches.push_back(&own);
  }
  remember_start();
  return LineDiscretisation::start_together(all, given != nullptr ? *given : PopulationLayout());
}

void PopulationDiscretisation::open_window(const PopulationLayout* given) {
  is_given_ = given != nullptr;
  for (Index k = 0; k < count(lines_); ++k)
    lines_[k].open_window(is_given_ ? &(*given)[k] : nullptr);
}

Attempt PopulationDiscretisation::attempt(const Step& step) {
  step_ = step;
  for (LineDiscretisation& own : lines_) own.begin_attempt(step);
  const int sweeps = find_increments(step.start, step.end);
  return line::judged(collocation_, *this, {step.start, step.end, unknowns_, weights_}, tolerance(),
                      increments_, sweeps);
}

WindowCheck PopulationDiscretisation::close_window() {
  remember(step_.start, step_.end);
  double excess = 0;
  for (LineDiscretisation& own : lines_) excess = std::max(excess, own.inspect_window());
  if (excess > 1 && !is_given_) {
    for (LineDiscretisation& own : lines_) own.reopen_window();
    return {false, excess};
  }
  const bool feeds_back = setup_.box.problem.flux_feeds_back();
  for (LineDiscretisation& own : lines_) {
    excess = std::max(excess, own.keep_window().excess);
    if (feeds_back) own.check_for_avalanche();
  }
  return {true, excess};
}

PopulationLayout PopulationDiscretisation::layout() const {
  PopulationLayout all;
  for (const LineDiscretisation& own : lines_) all.push_back(own.layout());
  return all;
}

void PopulationDiscretisation::disturb(double size) {
  for (Index k = 0; k < count(lines_); ++k)
    lines_[k].disturb(size * std::cos(static_cast<double>(k * k)));
}

Work PopulationDiscretisation::work() const {
  Work all{.sweeps = sweeps_};
  for (const LineDiscretisation& own : lines_) {
    all.limited = all.limited || own.work().limited;
    all.unknowns += own.work().unknowns;
    all.rejected = std::max(all.rejected, own.work().rejected);
  }
  return all;
}

double PopulationDiscretisation::quadrature_error() const {
  double worst = 0;
  for (const LineDiscretisation& own : lines_) worst = std::max(worst, own.quadrature_error());
  return worst;
}

}  // namespace mkvlevy::grid::populations
