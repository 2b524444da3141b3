#pragma once

#include <bit>
#include <memory>
#include <vector>

#include "timeline/measures.hpp"

namespace epijump {

/// What a patch of a particle has that is of no fixed size. It never changes, and the particle's
/// descendants share it.
struct Aside {
  std::vector<Measures::InForce> measures;  // if they are its own
  std::vector<std::uint64_t>
      checkpoint;  // of the whole particle, unless it is abreast of the guide
  mutable bool used = false;

  /// A column holds its address, or 0 for a cell without one.
  static const Aside* in(double cell) { return std::bit_cast<const Aside*>(cell); }
};

/// Owns the asides of a population.
class Asides {
 public:
  explicit Asides(std::size_t members) : by_member_(members) {}

  /// Returns what the column is to hold.
  double keep(Aside aside, std::size_t member) {
    return std::bit_cast<double>(
        by_member_[member].emplace_back(std::make_unique<Aside>(std::move(aside))).get());
  }

  /// Between rows. `visit` is to call its argument with each of the column's `cells`.
  template <class Visit>
  void drop_unused(std::size_t cells, Visit visit) {
    std::size_t size = 0;
    for (const auto& list : by_member_) size += list.size();
    if (size <= 2 * left_ + cells / 4) return;
    visit([](double cell) {
      if (const Aside* aside = Aside::in(cell)) aside->used = true;
    });
    left_ = 0;
    for (auto& list : by_member_) {
      std::erase_if(list, [](const auto& aside) { return !std::exchange(aside->used, false); });
      left_ += list.size();
    }
  }

 private:
  std::vector<std::vector<std::unique_ptr<Aside>>> by_member_;
  std::size_t left_ = 0;  // when the unused were last dropped
};

}  // namespace epijump
