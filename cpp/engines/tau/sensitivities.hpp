#pragma once

#include <vector>

#include "engines/rates/reactions.hpp"
#include "state/archive.hpp"

namespace epijump {

/// The step for a numerical derivative: far above rounding, and far below any leap.
constexpr double nudge_for(double count) { return 1e-6 * (count + 1); }

/// How the rates depend on the counts. The derivatives are numerical, so any rate law is served.
class Sensitivities {
 public:
  Sensitivities(const Net& net, Reactions& reactions);

  /// `critical` is by reaction. The state then needs a commit.
  void measure(const std::vector<double>& counts, const std::vector<double>& rates, double time,
               const std::vector<char>& critical);

  /// Whether a rate or a condition names this count.
  [[nodiscard]] bool read(std::size_t count) const { return read_[count] != 0; }
  /// Whether one names N.
  [[nodiscard]] bool reads_total() const { return reads_total_; }
  /// If each count changes by at most the share epsilon / order, no rate changes by over epsilon.
  [[nodiscard]] double order(std::size_t count) const { return order_[count]; }
  /// Whether a reaction is one of a pair that hold each other near an equilibrium.
  [[nodiscard]] bool fast(std::size_t reaction) const { return fast_[reaction] != 0; }
  /// One over the shortest time in which a count recovers from a disturbance.
  [[nodiscard]] double relaxation() const { return relaxation_; }
  /// The same without the fast pairs.
  [[nodiscard]] double slow_relaxation() const { return slow_relaxation_; }
  /// Whether a fast pair has left its equilibrium since it was measured.
  [[nodiscard]] bool left_equilibrium(const std::vector<double>& rates,
                                      const std::vector<char>& critical) const;

  /// The file format puts one of the caller's numbers, `between`, among these words.
  void save(Writer& writer, double between) const;
  double load(Reader& reader);

 private:
  struct Pair {
    std::size_t forward;
    std::size_t backward;
  };
  struct Derivative {
    std::size_t reaction;
    std::size_t count;
    double slope;
    double elasticity;
  };
  struct Response {        // of one reaction
    double summed = 0;     // its elasticities
    double highest = 0;    // of those
    double restoring = 0;  // how fast its own firings slow it down
    double feedback = 0;   // the same, with every term taken as positive
  };

  void find_pairs();
  static bool balanced(const Pair& pair, const std::vector<double>& rates,
                       const std::vector<char>& critical);
  void differentiate(const std::vector<double>& counts, const std::vector<double>& rates,
                     double time);
  double fastest_relaxation(const std::vector<double>& counts, const std::vector<char>& critical,
                            bool slow_only);

  const Net& net_;
  Reactions& reactions_;
  std::vector<Pair> pairs_;  // reactions that undo each other
  std::vector<char> read_;
  bool reads_total_;

  std::vector<double> order_;
  std::vector<double> fast_;
  double relaxation_ = 0;
  double slow_relaxation_ = 0;

  std::vector<Derivative> derivatives_;  // scratch, like all below
  std::vector<Response> responses_;
  std::vector<double> nudged_;
  std::vector<double> nudged_rates_;
  std::vector<double> own_;
};

}  // namespace epijump
