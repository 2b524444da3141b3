#include "state/windows.hpp"

#include <utility>

namespace epijump {

void RecentFirings::clear() {
  times_.clear();
  firings_.clear();
  noted_.clear();
}

void RecentFirings::note(const State& state, double time, double oldest) {
  const std::ptrdiff_t stale = std::ranges::upper_bound(times_, oldest) - times_.begin();
  times_.erase(times_.begin(), times_.begin() + stale);
  firings_.erase(firings_.begin(), firings_.begin() + stale * static_cast<std::ptrdiff_t>(width_));
  times_.push_back(time);
  noted_.resize(width_);
  double* noted = noted_.data();
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    for (const Assignment& observed : net_.observed_firings) {
      const double count = state.firings[patch * net_.transitions.size() + observed.value];
      firings_.push_back(count - std::exchange(*noted++, count));
    }
  }
}

double RecentFirings::after(double time, std::size_t patch, std::size_t firing) const {
  const std::size_t place = patch * net_.observed_firings.size() + firing;
  double sum = 0;
  for (std::size_t stretch = times_.size(); stretch > 0 && times_[stretch - 1] > time; --stretch)
    sum += firings_[(stretch - 1) * width_ + place];
  return net_.continuous ? sum : std::nearbyint(sum);  // an earlier leg may have been continuous
}

void RecentFirings::save(Writer& writer) const {
  writer.word(times_.size());
  writer.numbers(times_);
  writer.numbers(firings_);
}

void RecentFirings::load(Reader& reader, const PatchBlock& wanted) {
  times_.resize(reader.below(reader.remaining() / (width_ + 1) + 1));
  double earlier = -math::largest;
  for (double& time : times_) earlier = time = reader.at_least(earlier);
  firings_.resize(times_.size() * width_);
  for (std::size_t place = 0; place < firings_.size(); ++place) {
    const double count = reader.finite();
    if (wanted.holds(place % width_ / net_.observed_firings.size())) firings_[place] = count;
  }
}

}  // namespace epijump
