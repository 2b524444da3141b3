#pragma once

// A calculation written down as a list of nodes, each of which has a number for every patch.
//
// Running code on Values adds the nodes. What is already known is worked out at once, and a node
// that is there already is used again, so only what depends on the inputs is ever left to compute.
// A product is 0 if either factor is, whatever the other. So a branch that is not taken may be NaN.

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "gradient/special.hpp"
#include "model/program.hpp"

namespace epijump::gradient {

class Graph;
using Id = std::uint32_t;

/// A node of a graph.
struct Value {
  Graph* graph = nullptr;
  Id id = 0;

  bool operator==(const Value&) const = default;
};

/// The first two nodes of every graph.
inline constexpr Id zero = 0;
inline constexpr Id one = 1;

/// weight * (a * b)
struct Summand {
  double weight = 1;
  Id a = one;
  Id b = one;

  bool operator==(const Summand&) const = default;
};

/// Of a matrix over the patches.
struct Entry {
  std::uint32_t row = 0;
  std::uint32_t column = 0;
  double value = 0;
};

struct Node {
  enum class Kind : std::uint8_t { Constant, Input, Sum, Operation, Special, Product };

  Kind kind = Kind::Constant;
  std::uint8_t function = 0;  // an Op or a Special
  bool uniform = false;       // the same in all patches
  Id a = zero;
  Id b = zero;
  /// Where its numbers, scalars or summands begin, and how many it has; or a Product's matrix.
  std::uint32_t first = 0;
  std::uint32_t count = 0;
};

/// Throws a TooLargeError.
[[noreturn]] void fail_for_size();

class Graph {
 public:
  /// Throws a TooLargeError when it would outgrow `most_bytes`.
  Graph(std::size_t patches, double most_bytes);
  Graph(const Graph&) = delete;
  Graph(Graph&&) = delete;
  Graph& operator=(const Graph&) = delete;
  Graph& operator=(Graph&&) = delete;
  ~Graph() = default;

  Value constant(double number);
  Value by_patch(const std::function<double(std::size_t)>& number);
  /// 1 in these patches, and 0 in the others.
  Value mask(std::span<const std::uint32_t> patches);
  /// In each patch the scalar of a point that has this index, or 0 if that is negative.
  Value input(std::span<const std::int32_t> scalars);
  Value sum(std::span<const Summand> summands);
  Value sum(std::initializer_list<Summand> summands) { return sum(std::span(summands)); }
  Value apply(Op op, Value a, Value b);
  Value apply(Special function, Value a, Value b);
  /// Returns its number. That of its transpose differs in the last bit.
  std::uint32_t add_matrix(std::vector<Entry> entries);
  Value product(std::uint32_t matrix, Value x);
  /// A point has no meaning unless this is 0 or more in every patch.
  void require(Value value);
  void execute(const Program& program, std::span<Value> slots);

  Value value(Id id) { return {this, id}; }
  const Node& operator[](Id id) const { return nodes_[id]; }
  [[nodiscard]] Id size() const { return static_cast<Id>(nodes_.size()); }
  [[nodiscard]] std::size_t patches() const { return patches_; }
  [[nodiscard]] bool is_constant(Id id) const { return nodes_[id].kind == Node::Kind::Constant; }
  /// Of a Constant.
  [[nodiscard]] double number(Id id, std::size_t patch) const {
    return numbers_[nodes_[id].first + (nodes_[id].uniform ? 0 : patch)];
  }
  /// Of an Input.
  [[nodiscard]] std::int32_t scalar(Id id, std::size_t patch) const {
    return static_cast<std::int32_t>(number(id, patch));
  }
  [[nodiscard]] std::span<const Summand> summands(Id id) const {
    if (nodes_[id].kind != Node::Kind::Sum) return {};
    return std::span(summands_).subspan(nodes_[id].first, nodes_[id].count);
  }
  /// In the order of their rows, and then of their columns.
  [[nodiscard]] const std::vector<Entry>& matrix(std::uint32_t index) const {
    return matrices_[index];
  }
  [[nodiscard]] const std::vector<Id>& required() const { return required_; }
  /// Which nodes these need, or are.
  [[nodiscard]] std::vector<bool> needed_by(std::span<const Id> roots) const;

 private:
  Value add(Node node);
  Value add_numbers(Node::Kind kind, std::size_t count,
                    const std::function<double(std::size_t)>& number);
  Value add_sum(std::span<const Summand> summands);
  template <class Function>
  Value add_call(Node::Kind kind, Function function, Value a, Value b);
  [[nodiscard]] std::span<const std::byte> contents(const Node& node) const;
  /// Where the node is in `table_`, or else would go.
  Id& place_of(const Node& node);
  void simplify(Summand& summand);

  std::size_t patches_;
  double most_bytes_;
  std::vector<Node> nodes_;
  std::vector<double> numbers_;
  std::vector<Summand> summands_;
  std::vector<std::vector<Entry>> matrices_;
  double matrix_bytes_ = 0;
  std::vector<Id> required_;
  std::vector<Id> table_;  // the nodes, by their hashes
};

inline Value apply(Op op, Value a, Value b) { return a.graph->apply(op, a, b); }
inline Value apply(Op op, Value a, double b) { return apply(op, a, a.graph->constant(b)); }
inline Value apply(Op op, double a, Value b) { return apply(op, b.graph->constant(a), b); }
inline Value apply(Op op, Value a) { return apply(op, a, a); }
inline Value apply(Special function, Value a) { return a.graph->apply(function, a, a); }

/// Two Values, or a Value and a number.
template <class A, class B>
concept Operands = std::same_as<A, Value> || std::same_as<B, Value>;

// clang-format off
template <class A, Operands<A> B> Value operator+(A a, B b) { return apply(Op::Add, a, b); }
template <class A, Operands<A> B> Value operator-(A a, B b) { return apply(Op::Subtract, a, b); }
template <class A, Operands<A> B> Value operator*(A a, B b) { return apply(Op::Multiply, a, b); }
template <class A, Operands<A> B> Value operator/(A a, B b) { return apply(Op::Divide, a, b); }
template <class A, Operands<A> B> Value share(A a, B b) { return apply(Op::Share, a, b); }
template <class A, Operands<A> B> Value gate(A a, B b) { return apply(Op::Gate, a, b); }
template <class A, Operands<A> B> Value min(A a, B b) { return apply(Op::Min, a, b); }
template <class A, Operands<A> B> Value max(A a, B b) { return apply(Op::Max, a, b); }
template <class A, Operands<A> B> Value less(A a, B b) { return apply(Op::Less, a, b); }
// clang-format on

inline Value log(Value a) { return apply(Op::Log, a); }
inline Value exp(Value a) { return apply(Op::Exp, a); }
/// `truth` is 0 or 1.
inline Value where(Value truth, Value then, Value otherwise) {
  if (then == otherwise) return then;
  return then.graph->sum({{1, truth.id, then.id}, {1, (1 - truth).id, otherwise.id}});
}
inline void require_positive(Value value) { value.graph->require(value - math::smallest_normal); }

}  // namespace epijump::gradient
