#pragma once

#include <vector>

#include "fit/population.hpp"
#include "fit/weights.hpp"

namespace epijump {

/// Keeps what a pass is asked for of each row. Only paths take memory for every particle.
class History {
 public:
  History(const Job& job, const Pass& pass, PassResult& result);

  /// `ancestors`, [block][particle], are those resampled from this row.
  void keep(std::size_t row, const Population& population, const Weights& weights,
            std::span<const std::uint32_t> ancestors);
  /// Chooses the draws among the last row's offspring, and traces them back.
  void finish(Population& population, std::span<const std::uint32_t> ancestors);

 private:
  struct Row {
    std::vector<std::uint64_t> values;
    std::vector<std::uint32_t> ancestors;
    Ragged<Trigger> triggers;
  };

  void keep_means(std::size_t row, const Population& population, const Weights& weights);
  /// `count` of the offspring, [block][count], in random order and each as often as the others.
  [[nodiscard]] std::vector<std::uint32_t> choose(std::span<const std::uint32_t> ancestors,
                                                  std::size_t count, std::size_t row) const;
  /// Copies the chosen into one of `rows` rows.
  void copy(const std::vector<std::uint64_t>& values, std::span<const std::uint32_t> chosen,
            std::size_t row, std::size_t rows, std::vector<std::uint64_t>& into) const;
  void prepend_triggers(const Ragged<Trigger>& triggers, std::span<const std::uint32_t> chosen,
                        std::vector<std::vector<Trigger>>& reversed) const;

  const Job& job_;
  const Pass& pass_;
  PassResult& result_;
  std::size_t particles_;
  std::size_t patches_;
  std::size_t blocks_;
  std::vector<Row> rows_;
};

}  // namespace epijump
