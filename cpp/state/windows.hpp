#pragma once

#include <vector>

#include "state/archive.hpp"
#include "state/state.hpp"

namespace epijump {

/// What reports cover, where that is not just the firings since the previous row.
struct Windows {
  std::vector<double> marks;  // times between rows at which a window or a delay's bin begins
  double longest = 0;
  std::vector<double> times;  // of the rows
  /// [time][observed firing][patch or 1]: the row or mark at which the window begins, or a time
  /// before the start. NaN for the previous row.
  std::vector<double> begins;

  // For reports with a delay, whose begins are never NaN.
  std::vector<double> settled;  // [time][observed firing]: the earliest begin from that row on
  double origin = 0;            // of the Lattice
  double unit = 1;
  double reopened = math::not_a_number;  // a stop that ends no bin, since it only split the run

  [[nodiscard]] std::size_t row_at(double time) const {
    return static_cast<std::size_t>(std::ranges::lower_bound(times, time) - times.begin());
  }
  [[nodiscard]] double begin(const Net& net, std::size_t row, std::size_t firing,
                             std::size_t patch) const {
    const std::size_t count = net.observed_firings.size();
    const std::size_t place = row * count + firing;
    return begins[begins.size() == times.size() * count ? place : place * net.patches + patch];
  }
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
  /// Those that the latest call noted.
  [[nodiscard]] double newest(std::size_t patch, std::size_t firing) const {
    return firings_[firings_.size() - width_ + patch * net_.observed_firings.size() + firing];
  }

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
