#pragma once

#include <span>
#include <vector>

#include "state/engine.hpp"

namespace epijump {

/// Makes the changes that interventions make to counts. Each goes through assign() or carry(),
/// which tell the engine, if there is one. A continuous method moves the mean of what others draw.
class Transfers {
 public:
  Transfers(State& state, Engine* engine) : net_(state.net), state_(state), engine_(engine) {}

  /// Gives counts of one patch new values, all at once.
  void assign(const Intervention& intervention, std::size_t patch, std::span<const Change> values);
  /// Moves members between compartments. The shares are in `frame`.
  void move(const Intervention& intervention, std::size_t patch, std::span<const double> frame);
  /// Carries out one row of recorded movements.
  void follow(const Intervention& intervention, std::size_t row);

 private:
  /// Takes some of a count, chosen at random, to another patch.
  void carry(std::size_t origin, std::size_t destination, Slot count, double number);
  /// For members who have just left the chain's count, to another patch's slots or to none.
  void take_from_stages(const Chain& chain, double* from, double* to, double number);
  void carry_exactly(const Intervention& intervention, std::size_t row,
                     std::span<const Slot> counts);
  void draw_leavers(const Intervention& intervention, std::size_t patch, const Outflow& outflow,
                    std::span<const double> frame);
  double share_of(double count, double share);
  void add_up(const Intervention& intervention, std::size_t patch);

  const Net& net_;
  State& state_;
  Engine* engine_;
  std::vector<Change> remaining_;  // by source
  std::vector<Change> arriving_;   // by destination
};

}  // namespace epijump
