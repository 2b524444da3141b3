#pragma once

#include <functional>
#include <vector>

#include "math/instants.hpp"
#include "state/archive.hpp"
#include "state/state.hpp"

namespace epijump {

/// The interventions with a duration that are in force in each patch. They leave the underlying
/// values of parameters alone, and give the effective ones, which are what formulas read.
class Measures {
 public:
  struct InForce {
    std::uint32_t index;  // into Net::interventions
    double end;
    std::vector<double> held;
  };

  explicit Measures(State& state);

  void clear();
  void copy_from(const Measures& other) { in_force_ = other.in_force_; }

  /// `index` is into Net::interventions. What it holds is read from the patch's slots.
  void begin(std::uint32_t index, std::size_t patch, double end);
  [[nodiscard]] bool lasts(std::uint32_t index, std::size_t patch) const;
  [[nodiscard]] bool any() const;

  /// Drops the measures that are over, and sets the patch's effective values from the underlying
  /// ones, which hold until `next_knot`. Returns the time until which the effective ones hold.
  Due apply(std::size_t patch, Due next_knot);
  /// Makes those that end a rounding error from now end now.
  void bring_ends_forward(std::size_t patch);

  /// In the order in which they began.
  [[nodiscard]] std::span<const InForce> in_force(std::size_t patch) const {
    return in_force_.empty() ? std::span<const InForce>() : in_force_[patch];
  }
  /// Visits them in the order in which they apply.
  void in_order(std::size_t patch, const std::function<void(const InForce&)>& visit);
  /// Puts back one that was in force. `number` is as Intervention::number.
  void restore(std::size_t patch, std::uint64_t number, double end, std::vector<double> held);

  /// How many there are, and for each in turn its patch, its number, its end and what it holds.
  void save(Writer& writer) const;
  void load(Reader& reader, const PatchBlock& wanted);

 private:
  /// A value that is linear in time, at both ends of the stretch from start_ to end_.
  struct Line {
    double first;
    double last;
  };

  [[nodiscard]] std::uint32_t index_of(std::uint64_t number) const;
  [[nodiscard]] Due end_of(const InForce& measure) const;
  void drop_ended(std::size_t patch);
  void read_underlying(const double* slots, double next_knot);
  [[nodiscard]] const InForce* first_of_circle() const;
  void compose(const InForce& measure, std::size_t patch);
  void execute_on_lines(const Instruction& step);
  void stop_at_zero(Line gap);
  void write_effective(const MeasuredSlots& parameter, Line line, double* slots) const;

  const Net& net_;
  State& state_;
  std::vector<std::vector<InForce>> in_force_;  // by patch, in the order they began
  double start_ = 0;
  double end_ = 0;
  std::vector<Line> parameters_;  // as Net::measured
  std::vector<Line> frame_;
  std::vector<const InForce*> uncomposed_;
  std::vector<std::size_t> setters_;  // by parameter: how many of those set it
  std::vector<bool> held_up_;         // by parameter: one of its setters has had to wait
};

}  // namespace epijump
