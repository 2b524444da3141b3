#pragma once

#include <optional>
#include <vector>

#include "engines/binomial/cells.hpp"
#include "engines/binomial/scheme.hpp"
#include "engines/rates/reactions.hpp"
#include "engines/stepping/step_grid.hpp"
#include "state/engine.hpp"

namespace epijump {

/// The binomial method: steps of fixed length, all drawn at the rates of their start.
///
/// The runner also stops an engine where a Series or a switch changes, which must not cut a step.
/// So a step is opened, which notes its rates, and is drawn only once its end is reached. No step
/// is open at a row or an intervention, and so none is ever saved.
class BinomialSteps final : public Engine {
 public:
  BinomialSteps(State& state, double dt);

  void start() override;
  Outcome advance(double until, Budget& budget) override;
  void save(Writer& writer) const override { grid_.save(writer); }
  void load(Reader& reader) override;
  void take_over(Reader& reader) override { load(reader); }

  // For BinomialLanes, which takes ordinary steps in this engine's place.
  [[nodiscard]] const CutGrid& grid() const { return grid_; }
  /// Whether the next thing to do is a step towards `until`, and steps are usable up to `pause`.
  [[nodiscard]] bool starts_step(double until, double pause) const;
  /// Takes up the counts and firings that have been written into the state.
  void move_to(double time, double instants_passed);

 private:
  /// The reactions of one move out of one patch.
  struct Routes {
    std::size_t first;
    std::size_t end;
  };

  void open_step();
  void note_noises();
  void close_step(double end);
  void step_patches(std::uint64_t step_key, double length);
  void step_patches_in_lanes(Cells& cells, std::uint64_t step_key, double length);
  void add_firings();
  void check_firings() const;
  void share_out(Routes routes, double movers, std::uint64_t key);

  Reactions reactions_;
  Scheme scheme_;
  CutGrid grid_;
  Budget step_cost_;
  std::vector<Routes> routes_;
  std::vector<double> shares_upto_;  // by reaction: the sum of the shares of a move's routes so far

  bool open_ = false;
  double opened_at_ = 0;
  std::vector<double> counts_;
  std::vector<double> reaction_rates_;
  std::vector<double> rates_;  // [patch][transition], as are the next two
  std::vector<double> noises_;
  std::vector<double> firings_;
  std::vector<double> scratch_;
  BinomialKernels kernels_ = binomial_kernels();
  std::optional<Cells> cells_;  // if there are enough patches to fill vectors
};

}  // namespace epijump
