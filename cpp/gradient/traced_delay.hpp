#pragma once

#include <map>
#include <tuple>
#include <vector>

#include "gradient/traced_slots.hpp"
#include "state/delay_bins.hpp"
#include "state/windows.hpp"

namespace epijump::gradient {

/// One observed firing of a report with a delay. state/delay_bins.hpp explains the arithmetic.
class TracedDelay {
 public:
  TracedDelay(const DelayedReport& report, Graph& graph, TracedSlots& slots)
      : report_(report), graph_(graph), slots_(slots), curve_(report.delay) {}

  /// Adds the bin that ends now.
  void note(Value firings, double time);
  /// Call it at each row, before expected(). No report will begin before `settled`.
  void tidy(const Lattice& lattice, double settled);
  /// The firings whose delays end between `begin` and the last bin's end.
  Value expected(double begin);

 private:
  struct Bin {
    double begin = 0;
    double end = 0;
    Value count;
    Value lag;
  };
  struct Moments {
    Value share;
    Value first;
    Value second;
  };
  struct Line {
    Value of_count;
    Value of_lag;
  };

  void read_arguments();
  Moments until(double age);
  Moments smooth_until(double age);
  Line nearest_line(double low, double high);

  const DelayedReport& report_;
  Graph& graph_;
  TracedSlots& slots_;
  DelayCurve curve_;
  std::vector<Bin> bins_;
  std::array<Value, 2> arguments_;
  std::map<std::pair<double, double>, Line> lines_;  // by their ages, for these arguments
};

}  // namespace epijump::gradient
