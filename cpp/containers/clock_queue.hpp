#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "math/elementary.hpp"

namespace epijump {

/// An indexed priority queue of clocks: a four-way heap that knows where each clock is. Clocks due
/// at the same time come out in the order of their ids.
class ClockQueue {
 public:
  struct Clock {
    double due;
    std::uint32_t id;

    bool operator<(const Clock& other) const {
      return due == other.due ? id < other.id : due < other.due;
    }
  };

  [[nodiscard]] std::size_t size() const { return heap_.size(); }
  [[nodiscard]] const std::vector<Clock>& clocks() const { return heap_; }
  [[nodiscard]] double first_due() const { return heap_.empty() ? math::infinity : heap_[0].due; }
  [[nodiscard]] std::uint32_t first_id() const { return heap_[0].id; }
  [[nodiscard]] double due(std::uint32_t id) const { return heap_[position_[id]].due; }

  void clear() { heap_.clear(); }

  /// Inserting another queue's clocks() in order reproduces its layout.
  void insert(std::uint32_t id, double due) {
    if (id >= position_.size()) position_.resize(std::size_t{id} + 1);
    heap_.push_back({due, id});
    rise(heap_.size() - 1, {due, id});
  }

  void reschedule(std::uint32_t id, double due) { replace(position_[id], {due, id}); }

  void remove(std::uint32_t id) {
    const Clock last = heap_.back();
    heap_.pop_back();
    if (last.id != id) replace(position_[id], last);
  }

 private:
  static constexpr std::size_t arity = 4;

  void put(std::size_t place, const Clock& clock) {
    heap_[place] = clock;
    position_[clock.id] = static_cast<std::uint32_t>(place);
  }

  void replace(std::size_t place, Clock clock) {
    if (clock < heap_[place]) {
      rise(place, clock);
    } else {
      sink(place, clock);
    }
  }

  void rise(std::size_t place, Clock clock) {
    while (place > 0) {
      const std::size_t parent = (place - 1) / arity;
      if (!(clock < heap_[parent])) break;
      put(place, heap_[parent]);
      place = parent;
    }
    put(place, clock);
  }

  [[nodiscard]] std::size_t earlier(std::size_t a, std::size_t b) const {
    return a + (b - a) * static_cast<std::size_t>(heap_[b] < heap_[a]);
  }

  void sink(std::size_t place, Clock clock) {
    const std::size_t count = heap_.size();
    for (std::size_t first = arity * place + 1; first < count; first = arity * place + 1) {
      std::size_t best = first;
      if (first + arity <= count) {
        best = earlier(earlier(first, first + 1), earlier(first + 2, first + 3));
      } else {
        for (std::size_t child = first + 1; child < count; ++child) best = earlier(best, child);
      }
      if (!(heap_[best] < clock)) break;
      put(place, heap_[best]);
      place = best;
    }
    put(place, clock);
  }

  std::vector<Clock> heap_;
  std::vector<std::uint32_t> position_;
};

}  // namespace epijump
