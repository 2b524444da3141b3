#include <doctest/doctest.h>

#include <map>
#include <numeric>
#include <set>

#include "containers/clock_queue.hpp"
#include "containers/roster.hpp"
#include "containers/running_rows.hpp"
#include "containers/sum_tree.hpp"
#include "containers/tournament.hpp"
#include "random/generator.hpp"

using namespace epijump;

namespace {

/// Inserts, cancels and takes clocks at random, beside an ordered set. Returns the disagreements.
template <class Wait>
int disagreements_with_a_set(std::size_t clocks, Wait wait) {
  Generator random = Generator::seeded(1, clocks);
  ClockQueue queue;
  std::set<std::pair<double, std::uint32_t>> truth;
  const auto start = [&](std::uint32_t id, double now) {
    const double due = now + wait(random);
    queue.insert(id, due);
    truth.emplace(due, id);
  };
  for (std::uint32_t id = 0; id < clocks; ++id) start(id, 0);
  int wrong = 0;
  for (int step = 0; step < 50'000; ++step) {
    const auto [now, first] = *truth.begin();
    wrong += queue.first_due() != now || queue.first_id() != first ? 1 : 0;
    const auto id = step % 3 == 0 ? static_cast<std::uint32_t>(random.below(clocks)) : first;
    truth.erase({queue.due(id), id});
    queue.remove(id);
    start(id, now);
  }
  return wrong;
}

}  // namespace

TEST_CASE("a ClockQueue gives clocks in order of time, and then of id") {
  for (const std::size_t clocks : {1U, 200U, 5000U}) {
    CHECK(disagreements_with_a_set(clocks,
                                   [](Generator& random) { return random.exponential(); }) == 0);
    CHECK(disagreements_with_a_set(
              clocks, [](Generator& random) { return std::floor(3 * random.uniform()); }) == 0);
    CHECK(disagreements_with_a_set(clocks, [](Generator& random) {
            return math::exp(40 * random.uniform() - 20);
          }) == 0);
  }
}

TEST_CASE("a Tournament finds the earliest clock, and of equal ones the lowest") {
  Generator random;
  std::vector<double> truth(37, math::infinity);
  Tournament queue(truth.size());
  for (int step = 0; step < 2000; ++step) {
    const std::size_t id = random.below(truth.size());
    queue.stage(id, truth[id] = std::floor(30 * random.uniform()));
    queue.replay(id, id);
    REQUIRE(queue.first_id() == std::ranges::min_element(truth) - truth.begin());
  }
}

TEST_CASE("a SumTree finds the leaf that a target falls in") {
  const std::vector<double> weights{3, 0, 1, 0, 0, 7, 2};
  SumTree tree(weights.size());
  for (std::size_t leaf = 0; leaf < weights.size(); ++leaf) tree.set(leaf, weights[leaf]);
  std::array targets{0.0, 2.5, 3.0, 4.0, 10.5, 12.5};
  std::array<std::size_t, 6> leaves{};
  tree.find(targets, leaves);
  CHECK(tree.total() == 13);
  CHECK(leaves == std::array<std::size_t, 6>{0, 0, 2, 5, 5, 6});
  CHECK(targets == std::array{0.0, 2.5, 0.0, 0.0, 6.5, 1.5});
}

TEST_CASE("a SumTree depends on its leaves alone") {
  SumTree tree(5);
  tree.set(1, 0.1);
  tree.set(3, 1e30);
  tree.set(3, 0);
  CHECK(tree.total() == 0.1);
}

TEST_CASE("the guides of RunningRows never pass the entry that is drawn") {
  Generator random;
  const RunningRows::Row row{5, 700};
  RunningRows rows(row.last);
  std::vector<double> sums;
  double sum = 0;
  for (std::size_t entry = row.first; entry < row.last; ++entry)
    sums.push_back(rows[entry] = sum += entry % 3 == 0 ? 0 : math::exp(9 * random.uniform()));
  rows.close(row);
  for (int draw = 0; draw < 20'000; ++draw) {
    const double uniform = random.uniform();
    const auto truth =
        static_cast<std::size_t>(std::ranges::upper_bound(sums, uniform * sum) - sums.begin());
    REQUIRE(rows.find(row, rows.start(row, uniform), uniform * sum) == row.first + truth);
  }
}

TEST_CASE("a Roster reuses ids, and draws only its members") {
  Roster roster;
  for (int member = 0; member < 4; ++member) roster.add(member);
  roster.remove(1);
  roster.remove(2);
  CHECK(roster.add(9) == 2);
  Generator random;
  std::map<std::uint32_t, int> drawn;
  for (int draw = 0; draw < 9000; ++draw) ++drawn[roster.anyone(random)];
  CHECK(drawn.size() == 3);
  for (const std::uint32_t id : {0U, 2U, 3U})
    CHECK(std::abs(drawn[id] - 3000) < 4.5 * std::sqrt(2000));
}
