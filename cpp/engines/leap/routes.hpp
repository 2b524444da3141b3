#pragma once

#include <span>
#include <vector>

#include "engines/rates/reactions.hpp"

namespace epijump {

/// Many short lists, end to end.
template <class Item>
class Lists {
 public:
  void append(const std::vector<Item>& list) {
    items_.insert(items_.end(), list.begin(), list.end());
    firsts_.push_back(static_cast<std::uint32_t>(items_.size()));
  }
  std::span<const Item> operator[](std::size_t index) const {
    return {items_.data() + firsts_[index], items_.data() + firsts_[index + 1]};
  }

 private:
  std::vector<Item> items_;
  std::vector<std::uint32_t> firsts_{0};
};

/// The reactions of a net, as they act on the state's own slots, and which of them change each
/// count. A patch's total is treated as one more count.
class Routes {
 public:
  struct Route {
    std::uint32_t transition = 0;
    std::uint32_t patch = 0;
    std::uint32_t destination = 0;
    bool infects = false;  // its rate is a force of infection between patches
    Term rate;             // unless it infects
    double share = 1;      // of that rate, for a move
  };

  struct Mover {
    std::uint32_t route;
    double gain;  // for each firing; one of the two is 0
    double loss;
  };

  Routes(const Net& net, const Reactions& reactions);

  [[nodiscard]] std::size_t size() const { return list_.size(); }
  [[nodiscard]] std::span<const Route> all() const { return list_; }
  const Route& operator[](std::size_t route) const { return list_[route]; }

  [[nodiscard]] std::span<const Mover> movers(std::size_t patch, Slot count) const {
    return movers_[patch * counts_ + count];
  }

  /// The routes whose rate has as a factor the count at this place in State::slots.
  [[nodiscard]] std::span<const std::uint32_t> multiples(std::size_t place) const {
    return multiples_[place];
  }

  /// Visits the places in State::slots that a route changes, and perhaps the first.
  template <class Visit>
  void for_each_place(std::size_t route, Visit visit) const {
    const Effects& effects = effects_[route];
    for (const Effect& effect : effects.first) visit(effect.place);
    for (std::size_t index = effects.later; index < effects.end; ++index)
      visit(changes_[index].place);
  }

  /// Adds firings to the state, or takes them back. The patches then need a refresh.
  [[gnu::always_inline]] void fire(std::size_t route, double times, State& state) const {
    const Effects& effects = effects_[route];
    double* slots = state.slots.data();
    for (const Effect& effect : effects.first) slots[effect.place] += times * effect.amount;
    for (std::size_t index = effects.later; index < effects.end; ++index)
      slots[changes_[index].place] += times * changes_[index].amount;
    state.firings[effects.channel] += times;
  }

 private:
  struct Effect {
    std::size_t place;  // in State::slots
    double amount;
  };

  struct Effects {
    std::array<Effect, 2> first{};  // most routes have no more; a spare one adds 0 to a count
    std::uint32_t later = 0;        // these two are indices into `changes_`
    std::uint32_t end = 0;
    std::size_t channel = 0;
  };

  std::size_t counts_;
  std::vector<Route> list_;
  std::vector<Effects> effects_;
  std::vector<Effect> changes_;
  Lists<Mover> movers_;
  Lists<std::uint32_t> multiples_;
};

}  // namespace epijump
