#include <doctest/doctest.h>

#include <future>
#include <thread>

#include "run/replicate.hpp"
#include "run/thread_pool.hpp"

using namespace epijump;

namespace {

constexpr double people = 20'000;
constexpr std::array times{0.0, 1.0, 2.0};

/// Everyone leaves one compartment at rate 1, in each patch.
Net deaths(std::size_t patches, bool by_clocks) {
  Net net;
  net.compartments = {"X"};
  net.patches = patches;
  net.literals.assign(net.first_parameter() + 1, 0);
  net.literals[net.one()] = 1;
  net.alarm = net.first_parameter();  // a slot that stays zero
  Transition& death = net.transitions.emplace_back();
  death.inputs = {{0, 1}};
  death.changes = {{0, -1}};
  death.guard = net.one();
  death.lower = death.upper = {by_clocks ? net.alarm : net.one(), 0, net.one()};
  if (by_clocks) {
    death.kind = Kind::Delay;
    death.delay.law = Law::Exponential;
    death.delay.arguments = {net.one()};
  }
  net.finish();
  return net;
}

/// Runs one replicate to its second row, copies it, and returns by how many standard deviations
/// each one's last count differs from what was to be expected then.
std::array<double, 3> original_copy_and_renewed(const char* method, const Net& net,
                                                std::uint64_t seed) {
  std::vector<std::uint64_t> values(3 * times.size());
  Job job;
  job.net = &net;
  job.method = &method_named(method);
  job.settings.options = {{"epsilon", 0.05}};
  job.settings.clock_limit = 1e6;
  job.course = {times.front(), times.back(), {}};
  job.seed = seed;
  job.initial = job.parameters = {&people};
  job.rows = {times, {{0}, {}, {}, {0}}, 3, false, values.data()};
  std::array<Replicate, 3> replicates{Replicate(job), Replicate(job), Replicate(job)};
  Budget budget = 1'000'000'000;
  for (std::size_t index = 0; index < 3; ++index) replicates[index].begin(index);
  replicates[0].run(budget, 2);
  replicates[1].copy_from(replicates[0]);
  replicates[2].copy_from(replicates[0]);
  replicates[2].renew_streams(Generator::seeded(seed, 99));
  std::array<double, 3> surprises{};
  for (std::size_t index = 0; index < 3; ++index) {
    replicates[index].run(budget);
    const auto before = static_cast<double>(values[1]);
    const double chance = std::exp(-1);
    surprises[index] = (static_cast<double>(values[3 * index + 2]) - before * chance) /
                       std::sqrt(before * chance * (1 - chance));
  }
  return surprises;
}

}  // namespace

TEST_CASE("a copy has its original's future, and with fresh streams one of its own") {
  struct Case {
    const char* method;
    std::size_t patches;
    bool by_clocks;
  };
  constexpr int runs = 60;
  for (const Case& each :
       {Case{"direct", 1, false}, Case{"direct", 2, false}, Case{"tau", 1, false},
        Case{"next-reaction", 1, false}, Case{"next-reaction", 1, true}}) {
    CAPTURE(std::string(each.method));
    const Net net = deaths(each.patches, each.by_clocks);
    double sum = 0;
    double products = 0;
    for (std::uint64_t seed = 0; seed < runs; ++seed) {
      const auto [original, copy, renewed] = original_copy_and_renewed(each.method, net, seed);
      REQUIRE(copy == original);
      sum += renewed;
      products += original * renewed;
    }
    // Each is a standard normal, so a shared future would make the mean product 1.
    CHECK(std::abs(sum) < 4.5 * std::sqrt(runs));
    CHECK(std::abs(products) < 4.5 * std::sqrt(runs));
  }
}

TEST_CASE("a thread outlives its task") {
  const auto times_used = [] {
    const auto used = std::make_shared<std::promise<int>>();
    std::future<int> answer = used->get_future();
    REQUIRE(start_on_spare_thread([used] {
      thread_local int tasks = 0;
      used->set_value(++tasks);
    }));
    const int count = answer.get();
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
    return count;
  };
  int most = 0;
  for (int task = 0; task < 10; ++task) most = std::max(most, times_used());
  CHECK(most > 1);
}
