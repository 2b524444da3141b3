#pragma once

#include <vector>

#include "state/archive.hpp"
#include "state/state.hpp"

namespace epijump {

/// What reports cover, where that is not the time since the previous row.
struct Windows {
  std::vector<double> marks;  // times between rows at which some window begins
  double longest = 0;
  std::vector<double> times;  // of the rows
  /// [time][observed firing][patch or 1]: the row or mark at which the window begins, or a time
  /// before the start. NaN for the previous row.
  std::vector<double> begins;
};

/// A replicate's observed firings between one row or mark and the next, as far back as the longest
/// window reaches.
class RecentFirings final : public Section {
 public:
  /// Unless `needed` by the run's reports, they are not saved, even if they were loaded.
  RecentFirings(const Net& net, bool needed)
      : Section(Tag::RecentFirings),
        net_(net),
        needed_(needed),
        width_(net.patches * net.observed_firings.size()) {}

  /// Notes the state's firings that are new since the last call, and forgets those up to `oldest`.
  void note(const State& state, double time, double oldest);
  /// The state's firings are about to be cleared.
  void end_row() { std::ranges::fill(noted_, 0); }
  [[nodiscard]] double after(double time, std::size_t patch, std::size_t firing) const;

  void clear() override;
  [[nodiscard]] bool empty() const override { return !needed_; }
  void save(Writer& writer) const override;
  /// The checkpoints that give the other patches must have the same times.
  void load(Reader& reader, const PatchBlock& wanted) override;

 private:
  const Net& net_;
  bool needed_;
  std::size_t width_;
  std::vector<double> times_;    // at which each stretch ends
  std::vector<double> firings_;  // [stretch][patch][observed firing]
  std::vector<double> noted_;    // [patch][observed firing], since the last row
};

}  // namespace epijump
