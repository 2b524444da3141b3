#include "gradient/graph.hpp"

#include <cstring>
#include <tuple>

#include "state/state.hpp"

namespace epijump::gradient {
namespace {

using Kind = Node::Kind;

constexpr Id vacant = ~Id{0};
constexpr std::size_t merged_among = 8;  // of the latest summands
constexpr double copies_in_use = 4;      // while vectors grow, and while a tape is made

}  // namespace

void fail_for_size() { throw TooLargeError("the record of the solution's steps fills the memory"); }

Graph::Graph(std::size_t patches, double most_bytes)
    : patches_(patches), most_bytes_(std::min(most_bytes, 0x1p34)), table_(1024, vacant) {
  for (const double first : {0.0, 1.0})
    add_numbers(Kind::Constant, 1, [&](std::size_t) { return first; });
}

std::span<const std::byte> Graph::contents(const Node& node) const {
  if (node.count == 0) return std::as_bytes(std::span(&node.first, 1));
  if (node.kind == Kind::Sum) return std::as_bytes(std::span(&summands_[node.first], node.count));
  return std::as_bytes(std::span(&numbers_[node.first], node.count));
}

Id& Graph::place_of(const Node& node) {
  const auto head = [](const Node& of) { return std::tuple(of.kind, of.function, of.a, of.b); };
  const std::span<const std::byte> bytes = contents(node);
  std::uint64_t hash = (std::uint64_t{node.a} << 32U | node.b) * 31 + node.function;
  for (std::size_t at = 0; at + sizeof(hash) <= bytes.size(); at += sizeof(hash)) {
    std::uint64_t word = 0;
    std::memcpy(&word, &bytes[at], sizeof(word));
    hash = Generator::mix(hash + word);
  }
  for (hash = Generator::mix(hash);; ++hash) {
    Id& id = table_[hash & (table_.size() - 1)];
    if (id == vacant) return id;
    if (head(nodes_[id]) == head(node) && std::ranges::equal(contents(nodes_[id]), bytes))
      return id;
  }
}

/// Its numbers or summands must be the last ones.
Value Graph::add(Node node) {
  Id& place = place_of(node);
  if (place != vacant) {
    if (node.count > 0)
      node.kind == Kind::Sum ? summands_.resize(node.first) : numbers_.resize(node.first);
    return value(place);
  }
  place = size();
  nodes_.push_back(node);
  const std::size_t bytes = nodes_.size() * 2 * sizeof(Node) + numbers_.size() * sizeof(double) +
                            summands_.size() * sizeof(Summand);
  if (copies_in_use * (static_cast<double>(bytes) + matrix_bytes_) > most_bytes_) fail_for_size();
  if (2 * nodes_.size() > table_.size()) {
    table_.assign(4 * table_.size(), vacant);
    for (Id id = 0; id < size(); ++id) place_of(nodes_[id]) = id;
  }
  return value(size() - 1);
}

Value Graph::add_numbers(Kind kind, std::size_t count,
                         const std::function<double(std::size_t)>& number) {
  const auto first = static_cast<std::uint32_t>(numbers_.size());
  bool uniform = true;
  for (std::size_t patch = 0; patch < count; ++patch) {
    numbers_.push_back(number(patch) + 0.0);  // which makes -0 into 0
    uniform = uniform && numbers_.back() == numbers_[first];
  }
  if (uniform) numbers_.resize(first + 1);
  const auto kept = static_cast<std::uint32_t>(numbers_.size() - first);
  return add({.kind = kind, .uniform = kept == 1, .first = first, .count = kept});
}

Value Graph::constant(double number) {
  return add_numbers(Kind::Constant, 1, [&](std::size_t) { return number; });
}

Value Graph::by_patch(const std::function<double(std::size_t)>& number) {
  return add_numbers(Kind::Constant, patches_, number);
}

Value Graph::mask(std::span<const std::uint32_t> patches) {
  std::vector<double> chosen(patches_);
  for (const std::uint32_t patch : patches) chosen[patch] = 1;
  return by_patch([&](std::size_t patch) { return chosen[patch]; });
}

Value Graph::input(std::span<const std::int32_t> scalars) {
  return add_numbers(Kind::Input, patches_, [&](std::size_t patch) { return scalars[patch]; });
}

/// Moves plain factors into the weight. What is left of a constant goes in `a`.
void Graph::simplify(Summand& summand) {
  auto& [weight, a, b] = summand;
  if (a == zero || b == zero) weight = 0;
  for (Id* factor : {&a, &b}) {
    const std::span<const Summand> inner = summands(*factor);
    if (inner.size() == 1 && inner[0].b == one) {
      weight *= inner[0].weight;
      *factor = inner[0].a;
    } else if (is_constant(*factor) && nodes_[*factor].uniform &&
               std::isfinite(number(*factor, 0))) {
      weight *= number(std::exchange(*factor, one), 0);
    }
  }
  if (a < b) std::swap(a, b);
  if (b != one && is_constant(a) && is_constant(b))
    a = apply(Op::Multiply, value(a), value(std::exchange(b, one))).id;
}

Value Graph::sum(std::span<const Summand> summands) {
  std::vector<Summand> kept;
  for (Summand summand : summands) {
    simplify(summand);
    const auto latest = std::span(kept).last(std::min(kept.size(), merged_among));
    const auto same = std::ranges::find_if(
        latest, [&](const Summand& other) { return other.a == summand.a && other.b == summand.b; });
    if (same != latest.end()) {
      same->weight += summand.weight;
    } else if (summand.weight != 0) {
      kept.push_back(summand);
    }
  }
  std::erase_if(kept, [](const Summand& summand) { return summand.weight == 0; });
  if (kept.size() == 1 && kept[0].weight == 1 && kept[0].b == one) return value(kept[0].a);
  if (!std::ranges::all_of(kept, [&](auto& own) { return is_constant(own.a) && own.b == one; }))
    return add_sum(kept);
  const bool uniform = std::ranges::all_of(kept, [&](auto& own) { return nodes_[own.a].uniform; });
  return add_numbers(Kind::Constant, uniform ? 1 : patches_, [&](std::size_t patch) {
    double total = 0;
    for (const Summand& summand : kept) total += summand.weight * number(summand.a, patch);
    return total;
  });
}

Value Graph::add_sum(std::span<const Summand> summands) {
  Node node{.kind = Kind::Sum, .first = static_cast<std::uint32_t>(summands_.size())};
  node.count = static_cast<std::uint32_t>(summands.size());
  node.uniform = std::ranges::all_of(
      summands, [&](const Summand& own) { return nodes_[own.a].uniform && nodes_[own.b].uniform; });
  summands_.insert(summands_.end(), summands.begin(), summands.end());
  return add(node);
}

template <class Function>
Value Graph::add_call(Kind kind, Function function, Value a, Value b) {
  using epijump::apply;
  using gradient::apply;
  const bool uniform = nodes_[a.id].uniform && nodes_[b.id].uniform;
  if (!is_constant(a.id) || !is_constant(b.id))
    return add({kind, static_cast<std::uint8_t>(function), uniform, a.id, b.id});
  return add_numbers(Kind::Constant, uniform ? 1 : patches_, [&](std::size_t patch) {
    const double left = number(a.id, patch);
    const double right = number(b.id, patch);
    if constexpr (std::same_as<Function, Op>) {
      if (function == Op::Multiply && (left == 0 || right == 0)) return 0.0;
    }
    return apply(function, left, right);
  });
}

Value Graph::apply(Op op, Value a, Value b) {
  if (!is_constant(a.id) || !is_constant(b.id)) {
    if (op == Op::Add || op == Op::Subtract)
      return sum({{1, a.id}, {op == Op::Add ? 1.0 : -1.0, b.id}});
    if (op == Op::Multiply) return sum({{1, a.id, b.id}});
    if (op == Op::Gate && is_constant(a.id)) return apply(op, a, value(one)) * b;
    if ((op == Op::Divide || op == Op::Share) && is_constant(b.id))
      return a * apply(op, value(one), b);
  }
  return add_call(Kind::Operation, op, a, b);
}

Value Graph::apply(Special function, Value a, Value b) {
  return add_call(Kind::Special, function, a, b);
}

std::uint32_t Graph::add_matrix(std::vector<Entry> entries) {
  const auto place = [](const Entry& entry) { return std::pair(entry.row, entry.column); };
  for (int form = 0; form < 2; ++form) {
    std::ranges::stable_sort(entries, {}, place);
    std::vector<Entry>& merged = matrices_.emplace_back();
    for (Entry& entry : entries) {
      if (!merged.empty() && place(merged.back()) == place(entry)) {
        merged.back().value += entry.value;
      } else if (entry.value != 0) {
        merged.push_back(entry);
      }
      std::swap(entry.row, entry.column);
    }
    matrix_bytes_ += static_cast<double>(merged.size() * sizeof(Entry));
  }
  return static_cast<std::uint32_t>(matrices_.size() - 2);
}

Value Graph::product(std::uint32_t matrix, Value x) {
  const std::vector<Entry>& entries = matrices_[matrix];
  const auto is_diagonal = [](const Entry& entry) { return entry.row == entry.column; };
  const bool known = is_constant(x.id);
  if (!known && !std::ranges::all_of(entries, is_diagonal))
    return add({.kind = Kind::Product, .a = x.id, .first = matrix});
  std::vector<double> sums(patches_);
  for (const auto [row, column, entry] : entries)
    sums[row] += known ? entry * number(x.id, column) : entry;
  const Value result = by_patch([&](std::size_t patch) { return sums[patch]; });
  return known ? result : result * x;
}

/// The tape checks only sums.
void Graph::require(Value value) {
  bool surely = is_constant(value.id);
  for (std::size_t patch = 0; surely && patch < patches_; ++patch)
    surely = number(value.id, patch) >= 0;
  if (surely) return;
  const bool is_sum = nodes_[value.id].kind == Kind::Sum;
  required_.push_back(is_sum ? value.id : add_sum(std::array{Summand{1, value.id}}).id);
}

void Graph::execute(const Program& program, std::span<Value> slots) {
  for (const Instruction& step : program)
    slots[step.result] = apply(step.op, slots[step.a], slots[step.b]);
}

std::vector<bool> Graph::needed_by(std::span<const Id> roots) const {
  std::vector<bool> needed(size());
  for (const Id root : roots) needed[root] = true;
  for (Id id = size(); id-- > 0;) {
    if (!needed[id]) continue;
    needed[nodes_[id].a] = needed[nodes_[id].b] = true;
    for (const Summand& summand : summands(id)) needed[summand.a] = needed[summand.b] = true;
  }
  return needed;
}

}  // namespace epijump::gradient
