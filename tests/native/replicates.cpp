#include <doctest/doctest.h>

#include <future>
#include <thread>

#include "run/ensemble.hpp"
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

/// Runs one replicate to time 1, and goes on from it twice with fresh streams. Returns by how many
/// standard deviations each one's last count differs from what was to be expected then.
std::array<double, 2> two_descendants(const char* method, const Net& net, std::uint64_t seed) {
  std::array<std::uint64_t, 2> values{};
  std::array<double, 2> unused{};
  Job job;
  job.net = &net;
  job.method = &method_named(method);
  job.settings.options = {{"epsilon", 0.05}};
  job.settings.clock_limit = 1e6;
  job.course = {times[0], times[1], {}};
  job.seed = seed;
  job.initial = job.parameters = {&people};
  job.rows.times = {&times[1], 1};
  job.rows.selection.compartments = job.rows.selection.patches = {0};
  job.rows.values = values.data();
  job.rows.firings = unused.data();
  job.stop_times = unused.data();
  const Logs saved = run_ensemble(job, [](double) {});
  const auto before = static_cast<double>(values[0]);

  const std::array<std::uint32_t, 2> ancestors{};
  job.course = {times[1], times[2], {}};
  job.seed = ~seed;
  job.rows.times = {&times[2], 1};
  job.rows.replicates = 2;
  job.from = {saved.checkpoints.items, saved.checkpoints.offsets, {}};
  job.descent.ancestors = ancestors;
  run_ensemble(job, [](double) {});
  const double chance = std::exp(-1);
  const auto surprise = [&](std::uint64_t count) {
    return (static_cast<double>(count) - before * chance) /
           std::sqrt(before * chance * (1 - chance));
  };
  return {surprise(values[0]), surprise(values[1])};
}

}  // namespace

TEST_CASE("the descendants of one replicate have futures of their own") {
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
      const auto [first, second] = two_descendants(each.method, net, seed);
      sum += second;
      products += first * second;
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
