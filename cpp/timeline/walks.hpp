#pragma once

#include <span>
#include <utility>
#include <vector>

#include "math/instants.hpp"
#include "state/archive.hpp"
#include "state/state.hpp"
#include "timeline/given_steps.hpp"
#include "timeline/measures.hpp"

namespace epijump {

/// How far each RandomWalk has strayed from its level in each patch, and the key to its steps.
///
/// Its section holds the key, the number of offsets, and for each of those a label and its value.
/// A resumption may give other walks, and an offset then stays with its parameter, patch and scale.
/// In a branch from among a fit's data, some KeptSteps follow.
class Walks final : public Section {
 public:
  /// One walk in one patch.
  struct Position {
    const RandomWalk* walk = nullptr;
    double offset = 0;
    std::uint64_t next_knot = 0;  // 0: it is yet to be found from the time
  };

  /// The keys that a filtered path had for the knots up to a time: one, or one for each patch.
  /// A path whose steps were given has no keys, but those steps in units of their sd.
  struct KeptSteps {
    using Normal = std::pair<std::uint64_t, double>;  // a step's salt, and its value

    double until = 0;
    std::vector<std::uint64_t> keys;
    std::vector<Normal> normals{};  // sorted. NOLINT(*-redundant-member-init)

    void save(Writer& writer) const;
  };

  /// The knots count from `origin`.
  Walks(State& state, double origin, std::span<const GivenSteps> given = {});

  /// Takes the steps that are due. They read the slots as the patch's last update left them.
  void step(std::size_t patch);
  /// Gives the walking parameters of a patch their values, and returns the time of its next knot.
  Due set_values(std::size_t patch, Measures& measures, Due next_of_series);
  /// For a state that was made from a row: each offset is to follow from its parameter's value.
  void infer_offsets();

  /// In the order of Net::walks.
  std::span<Position> positions(std::size_t patch) {
    return {positions_.data() + first_[patch], positions_.data() + first_[patch + 1]};
  }

  void clear() override;
  [[nodiscard]] bool empty() const override { return positions_.empty(); }
  void save(Writer& writer) const override;
  void load(Reader& reader, const PatchBlock& wanted) override;
  void renew(Generator& random) override;

 private:
  [[nodiscard]] double normal_at(const RandomWalk& walk, std::uint64_t knot,
                                 std::size_t patch) const;
  [[nodiscard]] std::uint64_t label(const RandomWalk& walk, std::size_t patch) const;
  void check_arguments(const RandomWalk& walk, std::size_t patch) const;

  const Net& net_;
  State& state_;
  double origin_;
  std::span<const GivenSteps> given_;
  std::uint64_t key_ = 0;
  std::vector<KeptSteps> kept_;      // in the order of their times
  std::vector<Position> positions_;  // those of each patch in turn
  std::vector<std::size_t> first_;   // by patch, and one more
};

}  // namespace epijump
