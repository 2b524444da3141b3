#include "gradient/trace.hpp"

#include <optional>

#include "engines/stepping/step_grid.hpp"
#include "gradient/traced_counts.hpp"
#include "gradient/traced_delay.hpp"
#include "run/replicate.hpp"

namespace epijump::gradient {
namespace {

/// The net with the same timeline, in which nothing that depends on the point can fail.
Net timeline_of(const Problem& problem) {
  Net net = *problem.job->net;
  const auto varies = [&](Slot slot) {
    return std::ranges::count(problem.varying, slot - net.first_parameter()) > 0;
  };
  const auto stand_in = [](Assignment& output, std::vector<double>& frame) {
    output.value = static_cast<Slot>(frame.size());
    frame.push_back(1);
  };
  for (Intervention& intervention : net.interventions) {
    Action& action = intervention.action;
    action.outflows.clear();
    for (Assignment& output : action.outputs)
      if (output.target < net.counts() || varies(output.target)) stand_in(output, action.frame);
    for (Assignment& output : intervention.measure.outputs) {
      if (varies(net.measured[output.target].underlying.value))
        stand_in(output, intervention.measure.frame);
    }
    std::ranges::fill(intervention.movements.amount, 0);
  }
  for (RandomWalk& walk : net.walks) {
    walk.scale = Scale::Linear;
    walk.level = walk.sd = walk.memory = walk.shared = net.one();
  }
  if (problem.bends_vary) net.switches.resize(net.switches.size() - std::exchange(net.bends, 0));
  net.delayed_reports.clear();

  net.watches_totals = false;
  return net;
}

/// Takes RungeKutta's steps, but leaves the state's counts alone.
class Pacer final : public Engine {
 public:
  Pacer(State& state, const Problem& problem, TracedCounts& counts, std::function<void()> follow)
      : Engine(state),
        grid_{problem.job->settings.options.at("dt")},
        halves_(problem.halves_steps),
        counts_(counts),
        follow_(std::move(follow)) {}

  void start() override {
    grid_.start(state_.time);
    follow_();
    counts_.start(state_.time);
  }
  void restart() override { follow_(); }

  Outcome advance(double until, Budget& budget) override {
    require_usable_step(state_, grid_.dt, until);
    for (; state_.time < until && !grid_.stands_for(until, grid_.passed); --budget) {
      if (budget <= 0) return Outcome::Busy;
      const double begin = std::exchange(state_.time, grid_.next_end(until));
      const double length = grid_.take(begin, state_.time);
      if (halves_) {
        counts_.step(begin, begin + length / 2, length / 2);
        counts_.step(begin + length / 2, state_.time, length / 2);
      } else {
        counts_.step(begin, state_.time, length);
      }
    }
    state_.time = std::max(state_.time, until);
    return Outcome::Reached;
  }

 private:
  CutGrid grid_;
  bool halves_;
  TracedCounts& counts_;
  std::function<void()> follow_;
};

/// What the Recorder shows to the reports, and how well those fit.
class Reporter {
 public:
  Reporter(const Problem& problem, Graph& graph, TracedSlots& slots, TracedCounts& counts)
      : problem_(problem),
        net_(*problem.job->net),
        windows_(problem.job->rows.windows),
        graph_(graph),
        slots_(slots),
        counts_(counts) {
    for (const DelayedReport& report : net_.delayed_reports) {
      for (std::size_t firing = 0; firing < report.firings; ++firing)
        delays_.try_emplace(report.first_firing + firing, report, graph, slots);
    }
  }

  /// At each row and mark.
  void note(double time) {
    stretches_.emplace_back(time, counts_.take_firings());
    for (auto& [firing, delay] : delays_) delay.note(stretches_.back().second[firing], time);
  }

  void report(std::size_t row, double time, Trace& into) {
    slots_.set_time(time);
    for (std::size_t firing = 0; firing < net_.observed_firings.size(); ++firing)
      slots_[net_.observed_firings[firing].target] = shown(row, firing);
    counts_.share_totals(false);
    slots_.execute(net_.report_program);
    const std::vector<Column>& columns = problem_.columns;
    for (std::size_t index = 0; index < net_.observations.size(); ++index) {
      std::vector<double> reports(net_.patches, math::not_a_number);
      for (std::size_t column = 0; column < columns.size(); ++column) {
        if (columns[column].observation == index)
          reports[columns[column].patch] = problem_.reports[row * columns.size() + column];
      }
      const Observation& observation = net_.observations[index];
      into.fits.push_back(fit_of(
          observation.family, slots_[observation.first], slots_[observation.second],
          graph_.by_patch([&](std::size_t patch) { return reports[patch]; }), problem_.floor));
      into.log_likelihood = into.log_likelihood + into.fits.back().log_density;
    }
  }

 private:
  Value fired_after(double begin, std::size_t firing) {
    std::vector<Summand> firings;
    for (auto own = stretches_.rbegin(); own != stretches_.rend() && own->first > begin; ++own)
      firings.push_back({1, own->second[firing].id});
    return graph_.sum(firings);
  }

  Value shown(std::size_t row, std::size_t firing) {
    const std::span<const double> times = problem_.job->rows.times;
    const double previous = row > 0 ? times[row - 1] : -math::infinity;
    if (windows_ == nullptr) return fired_after(previous, firing);
    const std::size_t own_row = windows_->row_at(times[row]);
    const auto delay = delays_.find(firing);
    if (delay != delays_.end()) {
      delay->second.tidy({windows_->origin, windows_->unit},
                         windows_->settled[own_row * net_.observed_firings.size() + firing]);
    }
    std::map<double, std::vector<std::uint32_t>> patches;  // by the begins of their periods
    for (std::uint32_t patch = 0; patch < net_.patches; ++patch) {
      const double begin = windows_->begin(net_, own_row, firing, patch);
      patches[std::isnan(begin) ? previous : begin].push_back(patch);
    }
    Value firings = graph_.value(zero);
    for (const auto& [begin, own] : patches) {
      firings = firings + graph_.mask(own) * (delay != delays_.end() ? delay->second.expected(begin)
                                                                     : fired_after(begin, firing));
    }
    return firings;
  }

  const Problem& problem_;
  const Net& net_;
  const Windows* windows_;
  Graph& graph_;
  TracedSlots& slots_;
  TracedCounts& counts_;
  std::vector<std::pair<double, std::vector<Value>>> stretches_;  // the end, and the firings
  std::map<std::size_t, TracedDelay> delays_;                     // by observed firing
};

}  // namespace

Trace trace(const Problem& problem, Graph& graph, bool careful,
            const std::function<void()>& check_in) {
  const Net net = timeline_of(problem);
  Job job = *problem.job;
  job.net = &net;
  job.rows.selection = {};
  TracedSlots slots(problem, graph);
  TracedCounts counts(problem, graph, slots, careful);
  Reporter reporter(problem, graph, slots, counts);
  const Timetable timetable(net, job.course);

  std::optional<Replicate> replicate;
  const auto follow = [&] { slots.follow(replicate->state(), replicate->schedule()); };
  replicate.emplace(
      job, [&](State& state) { return std::make_unique<Pacer>(state, problem, counts, follow); });
  replicate->interventions().before_turn = [&](const Timetable::Turn& turn) {
    if (net.interventions[turn.index].movements.time.empty()) {
      follow();
      slots.set_time(replicate->state().time);
    }
    counts.take(turn, net.interventions[turn.index].lasts() ? timetable.end_of(turn) : 0);
  };
  replicate->begin(0);
  Trace found{{}, graph.value(zero), {}};
  for (const Recorder& recorder = replicate->recorder(); !recorder.full(); check_in()) {
    const std::size_t row = recorder.row();
    const double stop = recorder.next_time();
    Budget one_thing = 1;
    replicate->run(one_thing);
    if (recorder.row() > row || recorder.next_time() > stop) reporter.note(stop);
    if (recorder.row() > row) reporter.report(row, replicate->state().time, found);
  }
  found.turnover = counts.turnover;
  return found;
}

}  // namespace epijump::gradient
