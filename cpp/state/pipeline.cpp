#include "state/pipeline.hpp"

#include "random/durations.hpp"
#include "state/delay_bins.hpp"

namespace epijump {

/// Those of one observation. A cell is one of its observed firings in one patch.
class Pipeline::Bins {
 public:
  Bins(const Net& net, const DelayedReport& report)
      : net_(&net),
        report_(&report),
        curve_(report.delay),
        cells_(net.patches * report.firings),
        stride_(report.smooth ? 2 * cells_ : cells_),
        arguments_(net.patches),
        weighed_(net.patches) {}

  void note(const RecentFirings& recent, double time, double reopened);
  void show(State& state, const Windows& windows, std::size_t row);
  void clear() {
    edges_.clear();
    values_.clear();
  }
  void save(Writer& writer) const {
    writer.word(edges_.size());
    writer.numbers(edges_);
    writer.numbers(values_);
  }
  void load(Reader& reader, const PatchBlock& wanted);

 private:
  /// Weights, and what they were worked out for. All the particles of a row can share them.
  struct Weighed {
    DelayCurve::Arguments arguments{};
    double begin = 0;
    std::vector<double> edges;
    std::vector<BinWeight> weights;
  };

  [[nodiscard]] std::size_t size() const { return std::max<std::size_t>(edges_.size(), 1) - 1; }
  double* bin(std::size_t index) { return values_.data() + index * stride_; }
  void read_arguments(State& state);
  void forget(double settled);
  void join(const Lattice& lattice, double settled);
  const std::vector<BinWeight>& weights_for(std::size_t patch, double begin);
  void load_block(Reader& reader, std::span<const double> edges, const PatchBlock& wanted);

  const Net* net_;
  const DelayedReport* report_;
  DelayCurve curve_;
  std::size_t cells_;
  std::size_t stride_;
  std::vector<double> edges_;
  std::vector<double> values_;  // [bin]: each cell's count, and then its lag if the law is smooth
  std::vector<DelayCurve::Arguments> arguments_;  // by patch
  std::vector<Weighed> weighed_;                  // likewise
};

void Pipeline::Bins::note(const RecentFirings& recent, double time, double reopened) {
  if (edges_.empty()) edges_.push_back(time);
  if (size() == 0 || (edges_.back() != time && edges_.back() != reopened)) {
    edges_.push_back(time);
    values_.resize(values_.size() + stride_);
  }
  edges_.back() = time;
  const double half_width = (time - edges_[size() - 1]) / 2;
  double* count = bin(size() - 1);
  for (std::size_t patch = 0; patch < net_->patches; ++patch) {
    for (std::size_t firing = 0; firing < report_->firings; ++firing, ++count) {
      *count += recent.newest(patch, report_->first_firing + firing);
      if (report_->smooth) count[cells_] = even_lag(*count, half_width);
    }
  }
}

void Pipeline::Bins::read_arguments(State& state) {
  const Delay& delay = report_->delay;
  for (std::size_t patch = 0; patch < net_->patches; ++patch) {
    double* slots = state.patch(patch);
    slots[net_->time()] = state.time;
    execute(report_->program, slots);
    DelayCurve::Arguments& own = arguments_[patch];
    std::ranges::transform(delay.arguments, own.begin(), [&](Slot slot) { return slots[slot]; });
    if (const char* needed = Durations::unmet_requirement(delay.law, {own[0], own[1]})) {
      const std::string second = delay.arguments.size() > 1 ? ", " + text(own[1]) : "";
      state.fail("the delay of observation '" + net_->observations[report_->observation].name +
                     "' has arguments (" + text(own[0]) + second + ")",
                 patch, std::string("It needs ") + needed + ".");
    }
  }
}

void Pipeline::Bins::forget(double settled) {
  std::size_t over = size();
  for (std::size_t patch = 0; patch < net_->patches && over > 0; ++patch) {
    if (patch > 0 && arguments_[patch] == arguments_[patch - 1]) continue;
    over = std::min(over, bins_over(curve_, arguments_[patch], edges_, settled));
  }
  edges_.erase(edges_.begin(), edges_.begin() + static_cast<std::ptrdiff_t>(over));
  values_.erase(values_.begin(), values_.begin() + static_cast<std::ptrdiff_t>(over * stride_));
}

void Pipeline::Bins::join(const Lattice& lattice, double settled) {
  if (size() == 0) return;
  std::size_t last = 0;
  for (std::size_t next = 1; next < size(); ++next) {
    const double edge = edges_[next];
    const double end = edges_[next + 1];
    const double* newer = bin(next);
    if (lattice.joins(edges_[last], edge, end, settled)) {
      double* older = bin(last);
      for (std::size_t cell = 0, lag = cells_; cell < cells_; ++cell, ++lag) {
        older[lag] = joined_lag(older[cell], older[lag], newer[lag], end - edge);
        older[cell] += newer[cell];
      }
    } else if (++last < next) {
      edges_[last] = edge;
      std::copy_n(newer, stride_, bin(last));
    }
  }
  edges_[last + 1] = edges_.back();
  edges_.resize(last + 2);
  values_.resize((last + 1) * stride_);
}

const std::vector<BinWeight>& Pipeline::Bins::weights_for(std::size_t patch, double begin) {
  Weighed& own = weighed_[patch];
  if (own.begin != begin || own.arguments != arguments_[patch] || own.edges != edges_) {
    own.arguments = arguments_[patch];
    own.begin = begin;
    own.edges = edges_;
    weigh_bins(curve_, own.arguments, report_->smooth, edges_, begin, own.weights);
  }
  return own.weights;
}

void Pipeline::Bins::show(State& state, const Windows& windows, std::size_t row) {
  const std::size_t first = report_->first_firing;
  const double settled = windows.settled[row * net_->observed_firings.size() + first];
  read_arguments(state);
  forget(settled);
  if (report_->smooth) join({windows.origin, windows.unit}, settled);
  const auto begin = [&](std::size_t patch) { return windows.begin(*net_, row, first, patch); };
  std::span<const BinWeight> weights;
  for (std::size_t patch = 0; patch < net_->patches; ++patch) {
    if (patch == 0 || arguments_[patch] != arguments_[patch - 1] ||
        begin(patch) != begin(patch - 1))
      weights = weights_for(patch, begin(patch));
    for (std::size_t firing = 0; firing < report_->firings; ++firing) {
      double sum = 0;
      for (std::size_t index = 0; index < weights.size(); ++index) {
        const double* count = bin(index) + patch * report_->firings + firing;
        const auto [of_count, of_lag] = weights[index];
        sum = report_->smooth ? add_reported(sum, *count, of_count, count[cells_], of_lag)
                              : sum + *count * of_count;
      }
      state.patch(patch)[net_->observed_firings[first + firing].target] = std::max(sum, 0.0);
    }
  }
}

void Pipeline::Bins::load(Reader& reader, const PatchBlock& wanted) {
  std::vector<double> of_block;
  std::vector<double>& edges = wanted.block_of.empty() ? edges_ : of_block;
  edges.resize(reader.below(reader.remaining() / (stride_ + 1) + 2));
  double earlier = -math::largest;
  for (double& edge : edges) earlier = edge = reader.at_least(earlier);
  if (!wanted.block_of.empty()) return load_block(reader, of_block, wanted);
  values_.resize(size() * stride_);
  for (double& value : values_) value = reader.finite();
}

/// All blocks end at one time. Where their delays differ, some may have forgotten more than others.
void Pipeline::Bins::load_block(Reader& reader, std::span<const double> edges,
                                const PatchBlock& wanted) {
  if (edges.size() < 2) return;
  if (edges_.empty()) edges_.assign(edges.begin(), edges.end());
  Reader::require(edges.back() == edges_.back(), "its blocks end at different times");
  edges_.insert(edges_.begin(), edges.begin(), std::ranges::lower_bound(edges, edges_.front()));
  values_.insert(values_.begin(), size() * stride_ - values_.size(), 0);
  const Reader saved = reader.take((edges.size() - 1) * stride_);
  const auto value = [&](std::size_t place) {
    Reader rest = saved;
    rest.skip(place);
    return rest.finite();
  };
  for (std::size_t cell = 0; cell < cells_; ++cell) {
    if (!wanted.holds(cell / report_->firings)) continue;
    for (std::size_t from = 0, into = 0; from + 1 < edges.size(); ++from) {
      while (edges_[into + 1] < edges[from + 1]) ++into;
      const double count = value(from * stride_ + cell);
      double* own = bin(into) + cell;
      *own += count;
      if (!report_->smooth) continue;
      own[cells_] = joined_lag(count, value(from * stride_ + cells_ + cell), own[cells_],
                               edges_[into + 1] - edges[from + 1]);
    }
  }
}

Pipeline::Pipeline(const Net& net, const Windows* windows)
    : Section(Tag::Pipeline), windows_(windows) {
  for (const DelayedReport& report : net.delayed_reports) reports_.emplace_back(net, report);
}

Pipeline::~Pipeline() = default;

void Pipeline::note(const RecentFirings& recent, double time) {
  for (Bins& bins : reports_) bins.note(recent, time, windows_->reopened);
}

void Pipeline::show(State& state, double time) {
  for (Bins& bins : reports_) bins.show(state, *windows_, windows_->row_at(time));
}

void Pipeline::clear() {
  for (Bins& bins : reports_) bins.clear();
}

bool Pipeline::empty() const { return reports_.empty() || windows_ == nullptr; }

void Pipeline::save(Writer& writer) const {
  for (const Bins& bins : reports_) bins.save(writer);
}

void Pipeline::load(Reader& reader, const PatchBlock& wanted) {
  for (Bins& bins : reports_) bins.load(reader, wanted);
}

}  // namespace epijump
