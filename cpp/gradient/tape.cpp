#include "gradient/tape.hpp"

#include <map>
#include <numeric>

namespace epijump::gradient {
namespace {

using Kind = Node::Kind;

// A sum that is read only once becomes part of its reader, if that is short and comes soon.
constexpr std::size_t most_fused = 12;
constexpr Id farthest_fused = 200;

}  // namespace

class Tape::Writer {
 public:
  Writer(Tape& tape, const Graph& graph, std::span<const Id> outputs)
      : tape_(tape),
        code_(tape.code_),
        graph_(graph),
        readers_(graph.size()),
        required_(graph.size()),
        late_(graph.size()),
        sums_(graph.size()),
        places_(graph.size()),
        end_(code_.width) {
    std::vector<Id> roots = graph.required();
    roots.insert(roots.end(), outputs.begin(), outputs.end());
    needed_ = graph.needed_by(roots);
    for (const Id id : graph.required()) required_[id] = true;
    for (const Id id : outputs) ++readers_[id];  // for good
  }

  /// Returns the size of the memory.
  std::size_t write(std::span<const Id> outputs, std::int32_t first_late) {
    for_needed([&](Id id) {
      sums_[id].assign(graph_.summands(id).begin(), graph_.summands(id).end());
      for_operands(id, [&](Id operand) {
        ++readers_[operand];
        late_[id] = std::max(late_[id], late_[operand]);
      });
      for (std::size_t patch = 0; graph_[id].kind == Kind::Input && patch < tape_.patches_; ++patch)
        if (graph_.scalar(id, patch) >= first_late) late_[id] = 1;
    });
    for_needed([&](Id id) { fuse(id); });
    tape_.constants_.resize(end_ / block);
    for_needed([&](Id id) { graph_.is_constant(id) ? write_constant(id) : void(); });
    for_needed([&](Id id) { graph_[id].kind == Kind::Input ? write_input(id) : void(); });
    for (const int late : {0, 1}) {
      for_needed([&](Id id) {
        if (graph_[id].kind > Kind::Input && late_[id] == late) write_step(id);
      });
    }
    for (const Id id : outputs) tape_.outputs_.push_back(places_[id]);
    for (std::uint32_t& first : tape_.components_) first = tape_.components_[first];
    return end_ + block;  // a diagonal may reach beyond its array
  }

 private:
  template <class Visit>
  void for_needed(Visit visit) {
    for (Id id = 0; id < graph_.size(); ++id)
      if (needed_[id]) visit(id);
  }

  template <class Visit>
  void for_operands(Id id, Visit visit) {
    visit(graph_[id].a);
    visit(graph_[id].b);
    for (const Summand& summand : sums_[id]) {
      visit(summand.a);
      visit(summand.b);
    }
  }

  void fuse(Id id) {
    std::vector<Summand> fused;
    std::size_t size = sums_[id].size();
    for (const Summand& summand : sums_[id]) {
      const Id inner = summand.a;
      if (summand.b != one || sums_[inner].empty() || readers_[inner] > 1 || required_[inner] ||
          late_[inner] != late_[id] || id - inner > farthest_fused ||
          size + sums_[inner].size() > most_fused) {
        fused.push_back(summand);
        continue;
      }
      size += sums_[inner].size() - 1;
      for (const auto [weight, a, b] : sums_[inner])
        fused.push_back({weight * summand.weight, a, b});
      needed_[inner] = false;
    }
    sums_[id] = std::move(fused);
  }

  Place new_place() {
    if (end_ + 2 * code_.width > std::numeric_limits<Place>::max()) fail_for_size();
    return static_cast<Place>(std::exchange(end_, end_ + code_.width));
  }

  void write_constant(Id id) {
    places_[id] = new_place();
    tape_.constants_.resize(end_ / block);
    for (std::size_t lane = 0; lane < code_.width; ++lane) {
      tape_.constants_[(places_[id] + lane) / block][lane % block] =
          graph_.number(id, tape_.original(lane) % tape_.patches_);
    }
  }

  void write_input(Id id) {
    Input& input = tape_.inputs_[late_[id]].emplace_back();
    input.place = places_[id] = new_place();
    for (std::size_t patch = 0; patch < tape_.patches_; ++patch)
      input.scalars.push_back(graph_.scalar(id, patch));
  }

  /// No result overwrites an operand of its own.
  void write_step(Id id) {
    const Node& node = graph_[id];
    Part& part = code_.parts[late_[id]];
    if (vacant_.empty()) vacant_.push_back(new_place());
    places_[id] = vacant_.back();
    if (readers_[id] > 0) vacant_.pop_back();
    Step step{node.kind,   node.function,   required_[id],
              places_[id], places_[node.a], places_[node.b]};
    if (node.kind == Kind::Sum) {
      const auto products = std::ranges::stable_partition(
          sums_[id], [](const Summand& summand) { return summand.b == one; });
      step.b = static_cast<Place>(products.size());
      step.a = static_cast<Place>(sums_[id].size()) - step.b;
      for (const auto [weight, a, b] : sums_[id])
        part.summands.push_back({weight, places_[a], places_[b]});
    } else if (node.kind == Kind::Product) {
      const auto [known, is_new] = matrices_.try_emplace(node.first);
      if (is_new) known->second = write_matrix(graph_.matrix(node.first));
      std::tie(step.function, step.b) = known->second;
    }
    part.steps.push_back(step);
    for_operands(id, [&](Id operand) {
      if (late_[operand] == late_[id] && --readers_[operand] == 0 && !graph_.is_constant(operand))
        vacant_.push_back(places_[operand]);
    });
  }

  /// Either way each row is added up in the order of its columns.
  std::pair<bool, Place> write_matrix(const std::vector<Entry>& entries) {
    using Strips = std::map<std::pair<std::size_t, std::int32_t>, Block>;  // by block and column
    std::array<Strips, 2> forms;
    for (std::size_t lane = 0; lane < code_.width; ++lane) {
      const std::size_t row = tape_.original(lane) % tape_.patches_;
      for (const Entry& entry : std::ranges::equal_range(entries, row, {}, &Entry::row)) {
        const auto column = static_cast<std::int32_t>(tape_.original(lane) - row + entry.column);
        const auto within = static_cast<std::int32_t>(lane % block);
        forms[0][{lane / block, column}][lane % block] = entry.value;
        forms[1][{lane / block, column - within}][lane % block] = entry.value;
        join(entry.row, entry.column);
      }
    }
    const bool diagonal = forms[1].size() < forms[0].size();
    const auto first = static_cast<Place>(code_.block_starts.size() - 1);
    const Strips& strips = forms[diagonal ? 1 : 0];
    auto strip = strips.begin();
    for (std::size_t index = 0; index < code_.width / block; ++index) {
      for (; strip != strips.end() && strip->first.first == index; ++strip) {
        const auto [known, is_new] = blocks_.try_emplace(strip->second, code_.entries.size());
        if (is_new) code_.entries.push_back(strip->second);
        code_.strips.push_back({strip->first.second, known->second});
      }
      code_.block_starts.push_back(static_cast<std::uint32_t>(code_.strips.size()));
    }
    return {diagonal, first};
  }

  /// Each patch points to an earlier one of its component, or to itself.
  void join(std::uint32_t a, std::uint32_t b) {
    std::vector<std::uint32_t>& earlier = tape_.components_;
    for (std::uint32_t* patch : {&a, &b}) {
      while (earlier[*patch] != *patch) *patch = earlier[*patch] = earlier[earlier[*patch]];
    }
    earlier[std::max(a, b)] = std::min(a, b);
  }

  Tape& tape_;
  Code& code_;
  const Graph& graph_;
  std::vector<bool> needed_;  // by node, as are the next five
  std::vector<std::uint32_t> readers_;
  std::vector<bool> required_;
  std::vector<std::uint8_t> late_;
  std::vector<std::vector<Summand>> sums_;
  std::vector<Place> places_;
  std::vector<Place> vacant_;
  std::size_t end_;
  std::map<std::uint32_t, std::pair<bool, Place>> matrices_;
  std::map<std::array<double, block>, std::uint32_t> blocks_;
};

Tape::Tape(const Graph& graph, std::span<const Id> outputs, std::int32_t first_late,
           double most_bytes)
    : patches_(graph.patches()), components_(patches_), most_bytes_(most_bytes) {
  std::iota(components_.begin(), components_.end(), 0);
  code_.width = (patches_ + block - 1) / block * block;
  blocks_ = Writer(*this, graph, outputs).write(outputs, first_late) / block;
}

Tape::Run::Run(const Tape& tape) : tape_(tape) {
  const std::scoped_lock lock(tape.mutex_);
  if (tape.spare_.empty()) {
    const auto bytes = static_cast<double>(tape.blocks_ * sizeof(Block));
    if (tape.bytes_ + bytes > tape.most_bytes_) fail_for_size();
    memory_.resize(tape.blocks_);
    tape.bytes_ += bytes;
    std::ranges::copy(tape.constants_, memory_.begin());
  } else {
    memory_ = std::move(tape.spare_.back());
    tape.spare_.pop_back();
  }
  std::fill_n(memory_.front().data(), tape.code_.width, 0);
}

void Tape::Run::compute(std::span<const double* const> points) {
  double* const memory = memory_.front().data();
  const std::size_t first = std::exchange(first_part_, 1);
  for (const std::vector<Input>& inputs : std::span(tape_.inputs_).subspan(first)) {
    for (const auto& [place, scalars] : inputs) {
      double* lane = memory + place;
      for (std::size_t index = 0; index < tape_.points(); ++index) {
        const double* point = points[std::min(index, points.size() - 1)];
        for (const std::int32_t scalar : scalars) *lane++ = scalar < 0 ? 0 : point[scalar];
      }
      std::fill(lane, memory + place + tape_.code_.width, lane[-1]);
    }
  }
  for (const Part& part : std::span(tape_.code_.parts).subspan(first))
    run_code(tape_.code_, part, memory);
}

Tape::Run::~Run() {
  const std::scoped_lock lock(tape_.mutex_);
  tape_.spare_.push_back(std::move(memory_));
}

bool Tape::Run::is_valid(std::size_t point) const {
  const std::span failed(memory_.front().data() + point * tape_.patches_, tape_.patches_);
  return std::ranges::count(failed, 1.0) == 0;
}

}  // namespace epijump::gradient
