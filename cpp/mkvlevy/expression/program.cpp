#include "mkvlevy/expression/program.hpp"

#include <algorithm>

#include "mkvlevy/numeric/context.hpp"
#include "mkvlevy/numeric/errors.hpp"

namespace mkvlevy {
namespace {

using simd::kMostLanes;
using simd::Operand;

/// Rows of a batch: sixteen registers then fill the first cache, as do a few of four times as many.
/// A callback wants far more, as far as that many numbers in all allow.
constexpr Index kCachedBatch = 256;
constexpr Index kFewRegisters = 4;
constexpr Index kCallbackBatch = 1 << 14;
constexpr Index kCallbackNumbers = 1 << 22;
/// Nanoseconds for one operand at one point, roughly.
constexpr double kOperandCost = 0.5;
/// Instructions between two looks for Ctrl-C.
constexpr Index kInstructionsPerPoll = 256;

void copy_operand(Operand from, Index n, double* to) {
  if (from.varies) {
    std::copy_n(from.data, n, to);
  } else {
    std::fill_n(to, n, from.data[0]);
  }
}

/// Writes result k to place_of(k), for n points.
template <class Place>
void execute(const Instruction& instruction, const std::vector<Operand>& in, Index n,
             Place place_of) {
  if (instruction.operation) {
    simd::kernels().operate(*instruction.operation, in.data(), n, place_of(0));
  } else if (instruction.waves) {
    simd::kernels().waves(in[0], n, {place_of(0), place_of(1)});
  } else if (instruction.function) {
    Matrix points(n, count(in));
    for (Index j = 0; j < points.cols(); ++j) copy_operand(in[j], n, &points(0, j));
    const Matrix values = instruction.function->at(points);
    for (Index k = 0; k < values.cols(); ++k) std::copy_n(&values(0, k), n, place_of(k));
  } else {
    simd::kernels().combine(in.data(), instruction.weights.data(), count(in), instruction.constant,
                            n, place_of(0));
  }
}

}  // namespace

Program::Program(Index variables, Index parameters, std::vector<Instruction> instructions,
                 std::vector<Index> outputs, std::function<std::string(Index)> describe)
    : variables_(variables),
      parameters_(parameters),
      instructions_(std::move(instructions)),
      outputs_(std::move(outputs)),
      describe_(std::move(describe)),
      varies_(variables + parameters, false) {
  std::fill_n(varies_.begin(), variables, true);
  for (const Instruction& instruction : instructions_) {
    const bool varies = std::ranges::any_of(instruction.arguments,
                                            [this](Index value) { return varies_.at(value); });
    first_results_.push_back(count(varies_));
    varies_.insert(varies_.end(), instruction.results(), varies);
    const bool callback = instruction.function && instruction.function->traits.callback;
    holds_callback_ = holds_callback_ || callback;
    if (!varies) continue;
    calls_back_ = calls_back_ || callback;
    cost_ += kOperandCost * static_cast<double>(1 + count(instruction.arguments));
  }
  cost_ += kOperandCost * static_cast<double>(count(outputs_));
  assign_places();
}

Program Program::with_numbers(std::span<const double> numbers,
                              std::function<std::string(Index)> describe) const {
  Program other = *this;
  other.describe_ = std::move(describe);
  for (Instruction& sum : other.instructions_) {
    if (!sum.is_sum()) continue;
    if (numbers.size() <= sum.weights.size()) throw std::length_error("too few numbers");
    sum.constant = numbers[0];
    std::ranges::copy(numbers.subspan(1, sum.weights.size()), sum.weights.begin());
    numbers = numbers.subspan(1 + sum.weights.size());
  }
  return other;
}

// Each old variable becomes the result of an instruction, so that all later values move up by one.
ProgramPtr Program::restricted(const ProgramPtr& whole, Index variable, const Vector& point,
                               std::span<const Index> outputs) {
  const Index variables = whole->variables_, parameters = whole->parameters_;
  const auto moved = [&](Index value) {
    if (value == variable) return Index{0};
    if (value < variables) return 1 + parameters + value;
    return value < variables + parameters ? 1 + value - variables : 1 + value;
  };
  std::vector<Instruction> code(variables);
  for (Index v = 0; v < variables; ++v) code[v].constant = point[v];
  for (const Instruction& instruction : whole->instructions_) {
    for (Index& value : code.emplace_back(instruction).arguments) value = moved(value);
  }
  std::vector<Index> results;
  for (const Index k : outputs) results.push_back(moved(whole->outputs_[k]));
  std::function<std::string(Index)> describe;
  if (whole->describe_)
    describe = [whole](Index i) { return whole->describe_(i - whole->variables_); };
  return std::make_shared<const Program>(1, parameters, std::move(code), std::move(results),
                                         std::move(describe));
}

bool Program::reads_parameters() const {
  const auto has_parameter = [this](const std::vector<Index>& values) {
    return std::ranges::any_of(values, [this](Index value) {
      return value >= variables_ && value < variables_ + parameters_;
    });
  };
  return has_parameter(outputs_) ||
         std::ranges::any_of(instructions_, has_parameter, &Instruction::arguments);
}

bool Program::varies() const {
  return std::ranges::any_of(outputs_, [this](Index value) { return varies_[value]; });
}

// A register is free again after the last instruction that reads it.
void Program::assign_places() {
  std::vector<Index> last_reader(varies_.size(), -1);
  for (Index i = 0; i < count(instructions_); ++i) {
    for (const Index value : instructions_[i].arguments) last_reader[value] = i;
  }
  for (const Index value : outputs_) last_reader.at(value) = count(instructions_);
  places_.resize(varies_.size());
  for (Index k = 0; k < parameters_; ++k) places_[variables_ + k] = uniforms_++;
  std::vector<Index> free;
  for (Index i = 0; i < count(instructions_); ++i) {
    for (const Index value : instructions_[i].arguments) {
      if (value < variables_ || !varies_[value] || last_reader[value] != i) continue;
      free.push_back(places_[value]);
      last_reader[value] = -1;
    }
    for (Index k = 0; k < instructions_[i].results(); ++k) {
      const Index value = first_results_[i] + k;
      if (varies_[value] && free.empty()) free.push_back(registers_++);
      places_[value] = varies_[value] ? free.back() : uniforms_++;
      if (varies_[value]) free.pop_back();
    }
  }
}

void BoundProgram::bind(const double* parameters) {
  const Program& code = *program_;
  uniforms_.resize(code.uniforms_ * kMostLanes);
  const auto place = [&](Index value) { return &uniforms_[code.places_[value] * kMostLanes]; };
  for (Index k = 0; k < code.parameters_; ++k)
    std::fill_n(place(code.variables_ + k), kMostLanes, parameters[k]);
  for (Index i = 0; i < count(code.instructions_); ++i) {
    const Instruction& instruction = code.instructions_[i];
    const Index first = code.first_results_[i];
    if (code.varies_[first]) continue;
    operands_.clear();
    for (const Index value : instruction.arguments) operands_.push_back({place(value), false});
    execute(instruction, operands_, 1, [&](Index k) { return place(first + k); });
    for (Index k = 0; k < instruction.results(); ++k)
      std::fill_n(place(first + k) + 1, kMostLanes - 1, *place(first + k));
  }
}

Matrix BoundProgram::at(const MatrixView& points) const {
  const Index batch = std::min(Evaluator::batch_for(*program_), points.rows());
  Matrix values(points.rows(), program_->outputs());
  Evaluator evaluator(*this, batch);
  for (Index first = 0; first < points.rows(); first += batch) {
    evaluator.run(points.middleRows(first, std::min(batch, points.rows() - first)));
    for (Index k = 0; k < values.cols(); ++k) evaluator.copy_output(k, &values(first, k));
  }
  return values;
}

Matrix BoundProgram::finite_at(const MatrixView& points) const {
  Matrix values = at(points);
  if (std::isfinite(simd::kernels().total(values.data(), values.size()))) return values;
  for (Index i = 0; i < values.rows(); ++i) {
    if (!values.row(i).allFinite()) require_finite(points.row(i));
  }
  return values;
}

void BoundProgram::require_finite(const Vector& point) const {
  const Program& code = *program_;
  std::vector<double> values(code.varies_.size());
  std::vector<Index> makers(values.size(), -1);
  for (Index v = 0; v < count(values); ++v)
    values[v] = v < code.variables_ ? point[v]
                : code.varies_[v]   ? 0
                                    : uniforms_[code.places_[v] * kMostLanes];
  for (Index i = 0; i < count(code.instructions_); ++i) {
    const Instruction& instruction = code.instructions_[i];
    const Index first = code.first_results_[i];
    std::fill_n(&makers[first], instruction.results(), i);
    if (!code.varies_[first]) continue;
    std::vector<Operand> in;
    in.reserve(instruction.arguments.size());
    for (const Index value : instruction.arguments) in.push_back({&values[value]});
    execute(instruction, in, 1, [&](Index k) { return &values[first + k]; });
  }

  // Back from the output, along the arguments that count, to where all of them are finite.
  const auto is_bad = [&](Index value) { return !std::isfinite(values[value]); };
  const auto output = std::ranges::find_if(code.outputs_, is_bad);
  if (output == code.outputs_.end()) return;
  Index value = *output;
  while (makers[value] >= 0) {
    const Instruction& maker = code.instructions_[makers[value]];
    const std::vector<Index>& in = maker.arguments;
    const auto cause = maker.operation == simd::Operation::where
                           ? in.begin() + (values[in[0]] != 0 ? 1 : 2)
                           : std::ranges::find_if(in, is_bad);
    if (cause == in.end()) break;
    value = *cause;
  }
  if (makers[value] < 0 || !code.describe_) throw NotFinite("the state or a mean is not finite");
  const std::vector<Index>& in = code.instructions_[makers[value]].arguments;
  std::string given;
  for (Index j = 0; j < std::min<Index>(count(in), 3); ++j)
    given += message(j == 0 ? " when given " : " and ", values[in[j]]);
  throw NotFinite(message(code.describe_(makers[value]), " is ",
                          std::isnan(values[value]) ? "NaN" : "infinite", given,
                          "; guard it with np.where, or keep X in range with a domain"));
}

Evaluator::Evaluator(const BoundProgram& bound, Index rows)
    : bound_(bound),
      program_(bound.program()),
      stride_((rows + kMostLanes - 1) / kMostLanes * kMostLanes),
      registers_(stride_ * program_.registers_) {}

Index Evaluator::batch_for(const Program& program) {
  if (!program.calls_back())
    return program.registers_ <= kFewRegisters ? 4 * kCachedBatch : kCachedBatch;
  return std::clamp(kCallbackNumbers / program.registers_, kCachedBatch, kCallbackBatch);
}

Operand Evaluator::operand(Index value) const {
  if (value < split_) return {points_.data + value * points_.stride};
  if (value < program_.variables_) return {more_.data + (value - split_) * more_.stride};
  const Index place = program_.places_[value];
  if (program_.varies_[value]) return {registers_.data() + place * stride_};
  return {&bound_.uniforms_[place * kMostLanes], false};
}

void Evaluator::run(const MatrixView& points) { run(points, points.leftCols(0)); }

void Evaluator::run(const MatrixView& points, const MatrixView& more) {
  split_ = program_.variables_ - more.cols();
  more_ = {more.data(), more.outerStride()};
  rows_ = points.rows();
  points_ = {points.data(), points.outerStride()};
  for (Index i = 0; i < count(program_.instructions_); ++i) {
    const Index first = program_.first_results_[i];
    if (!program_.varies_[first]) continue;
    if (i % kInstructionsPerPoll == kInstructionsPerPoll - 1) poll();
    const Instruction& instruction = program_.instructions_[i];
    operands_.clear();
    for (const Index value : instruction.arguments) operands_.push_back(operand(value));
    execute(instruction, operands_, rows_,
            [&](Index k) { return registers_.data() + program_.places_[first + k] * stride_; });
  }
}

void Evaluator::copy_output(Index k, double* to) const {
  copy_operand(operand(program_.outputs_[k]), rows_, to);
}

double Evaluator::total_of_output(Index k) const {
  const Operand values = operand(program_.outputs_[k]);
  return values.varies ? simd::kernels().total(values.data, rows_)
                       : static_cast<double>(rows_) * values.data[0];
}

}  // namespace mkvlevy
