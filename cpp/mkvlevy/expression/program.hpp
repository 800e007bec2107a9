// Formulas, compiled to a list of operations on batches of points.
#pragma once

#include <optional>
#include <span>

#include "mkvlevy/expression/function.hpp"

namespace mkvlevy {

/// Values are numbered: the variables, the parameters, and then the results of the instructions.
struct Instruction {
  std::vector<Index> arguments;
  /// An operation; or else a function, with a result for each output; or else a sine and a cosine;
  /// or else a weighted sum.
  std::optional<simd::Operation> operation = {};
  FunctionPtr function = {};
  std::vector<double> weights = {};
  double constant = 0;
  bool waves = false;

  [[nodiscard]] bool is_sum() const { return !operation && !function && !waves; }
  [[nodiscard]] Index results() const {
    return function ? function->traits.outputs : waves ? 2 : 1;
  }
};

/// Variables differ from point to point, and parameters are the same for all. Immutable.
class Program {
 public:
  /// `describe` gives the text of an instruction, for messages.
  Program(Index variables, Index parameters, std::vector<Instruction> instructions,
          std::vector<Index> outputs, std::function<std::string(Index)> describe = {});

  /// Returns the program with other numbers: for each sum in turn, its constant and its weights.
  [[nodiscard]] Program with_numbers(std::span<const double> numbers,
                                     std::function<std::string(Index)> describe) const;

  /// Returns some outputs of a program as functions of one variable, with the others held at the
  /// entries of `point`.
  [[nodiscard]] static std::shared_ptr<const Program> restricted(
      const std::shared_ptr<const Program>& whole, Index variable, const Vector& point,
      std::span<const Index> outputs);

  [[nodiscard]] Index variables() const { return variables_; }
  [[nodiscard]] Index outputs() const { return count(outputs_); }
  /// Whether any output differs from point to point.
  [[nodiscard]] bool varies() const;
  [[nodiscard]] bool reads_parameters() const;
  /// Whether a batch calls user code, which must be on the calling thread.
  [[nodiscard]] bool calls_back() const { return calls_back_; }
  /// Whether it or the binding of its parameters does.
  [[nodiscard]] bool holds_callback() const { return holds_callback_; }
  /// For `parallel_for`: the nanoseconds that this many points take, or none if it calls back.
  [[nodiscard]] double parallel_work(double points) const {
    return calls_back_ ? 0 : cost_ * points;
  }

 private:
  friend class BoundProgram;
  friend class Evaluator;
  friend struct HoistedProgram;

  void assign_places();

  Index variables_, parameters_;
  std::vector<Instruction> instructions_;
  std::vector<Index> outputs_;
  std::function<std::string(Index)> describe_;
  /// The number of each instruction's first result.
  std::vector<Index> first_results_;
  /// For each value: whether it depends on a variable, and its register, or else its place among
  /// the uniform values.
  std::vector<bool> varies_;
  std::vector<Index> places_;
  Index registers_ = 0, uniforms_ = 0;
  bool calls_back_ = false, holds_callback_ = false;
  double cost_ = 0;
};

using ProgramPtr = std::shared_ptr<const Program>;

/// Whether any of these programs, which may be null, calls user code.
template <class... Programs>
bool holds_callback(const Programs&... programs) {
  return ((programs && programs->holds_callback()) || ...);
}

/// A program with all that depends on its parameters alone worked out. Threads may share it.
class BoundProgram {
 public:
  /// There may be more parameters than the program reads.
  BoundProgram(ProgramPtr program, const Vector& parameters) : program_(std::move(program)) {
    bind(parameters.data());
  }

  void bind(const double* parameters);

  [[nodiscard]] const Program& program() const { return *program_; }
  /// The outputs at points that are rows, whose first columns are the variables.
  [[nodiscard]] Matrix at(const MatrixView& points) const;
  /// As `at`, but throws NotFinite unless all values are finite.
  [[nodiscard]] Matrix finite_at(const MatrixView& points) const;
  /// Throws NotFinite, naming the part of a formula at fault, if an output is so at this point.
  void require_finite(const Vector& point) const;

 private:
  friend class Evaluator;

  ProgramPtr program_;
  std::vector<double> uniforms_;
  std::vector<simd::Operand> operands_;
};

/// The registers of one thread.
class Evaluator {
 public:
  /// For batches of up to `rows` points.
  Evaluator(const BoundProgram& bound, Index rows);

  /// The rows of a batch that keep a program's registers in the cache, or its callbacks few.
  static Index batch_for(const Program& program);

  /// The points must outlive the reading of the outputs.
  void run(const MatrixView& points);
  /// Here the variables are the columns of `points`, and then those of `more`.
  void run(const MatrixView& points, const MatrixView& more);
  void copy_output(Index k, double* to) const;
  [[nodiscard]] double total_of_output(Index k) const;

 private:
  [[nodiscard]] simd::Operand operand(Index value) const;

  const BoundProgram& bound_;
  const Program& program_;
  /// The variables from `split_` on are in `more_`.
  Index stride_, rows_ = 0, split_ = 0;
  Buffer registers_;
  simd::ConstBlock points_{}, more_{};
  std::vector<simd::Operand> operands_;
};

}  // namespace mkvlevy
