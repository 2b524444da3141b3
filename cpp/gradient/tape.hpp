#pragma once

#include <array>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "gradient/graph.hpp"

namespace epijump::gradient {

/// The part of a graph that some outputs need, as straight-line vector code.
///
/// Each node becomes an array with a lane for each patch, and arrays are used again once they are
/// read no more. If patches are few, several points lie side by side. No lane's arithmetic depends
/// on the length of the processor's vectors, nor on the other points.
class Tape {
 public:
  /// Arrays are whole blocks of so many lanes.
  static constexpr std::size_t block = 8;
  struct alignas(64) Block : std::array<double, block> {};
  /// Where an array begins in the memory, in doubles.
  using Place = std::uint32_t;

  struct Step {
    Node::Kind kind = Node::Kind::Sum;
    std::uint8_t function = 0;
    bool required = false;
    Place result = 0;
    /// The operands; or how many of a Sum's summands have one factor, and then two; or a Product's
    /// operand, and its first block in `block_starts`.
    Place a = 0;
    Place b = 0;
  };

  /// Entries of a matrix that a block of rows takes at once: part of a column, or of a diagonal.
  struct Strip {
    std::int32_t column = 0;  // of its first row
    std::uint32_t entries = 0;
  };

  struct Part {
    std::vector<Step> steps;
    std::vector<Summand> summands;  // with places, in the order of the steps
  };

  /// What tape_kernels.cpp runs.
  struct Code {
    std::size_t width = 0;
    std::array<Part, 2> parts;  // the early steps, and the late ones
    std::vector<Strip> strips;  // a Product's `function` is 1 if they are diagonal
    std::vector<std::uint32_t> block_starts{0};
    std::vector<Block> entries;
  };

  /// The memory for one run, and its results.
  class Run {
   public:
    explicit Run(const Tape& tape);
    Run(const Run&) = delete;
    Run(Run&&) = delete;
    Run& operator=(const Run&) = delete;
    Run& operator=(Run&&) = delete;
    ~Run();

    /// Takes up to points() of them. After the first call, only their late scalars are read.
    void compute(std::span<const double* const> points);
    /// By patch.
    [[nodiscard]] std::span<const double> output(std::size_t index, std::size_t point) const {
      return {memory_.front().data() + tape_.outputs_[index] + point * tape_.patches_,
              tape_.patches_};
    }
    /// Whether all that the graph requires holds.
    [[nodiscard]] bool is_valid(std::size_t point) const;

   private:
    const Tape& tape_;
    std::vector<Block> memory_;
    std::size_t first_part_ = 0;
  };

  /// The scalars from `first_late` on are late, as is all that reads them. It throws a
  /// TooLargeError if the runs that go on at once need more than `most_bytes`.
  Tape(const Graph& graph, std::span<const Id> outputs, std::int32_t first_late, double most_bytes);

  [[nodiscard]] std::size_t points() const { return points_in(patches_); }
  static std::size_t points_in(std::size_t patches) {
    return std::max<std::size_t>(block / patches, 1);
  }
  /// By patch, the first of those that any chain of products joins it with.
  [[nodiscard]] const std::vector<std::uint32_t>& components() const { return components_; }

 private:
  class Writer;

  struct Input {
    Place place = 0;
    std::vector<std::int32_t> scalars;
  };

  /// Lanes beyond the last point's repeat its last patch, so that their values are ordinary ones.
  [[nodiscard]] std::size_t original(std::size_t lane) const {
    return std::min(lane, points() * patches_ - 1);
  }

  std::size_t patches_;
  Code code_;
  std::array<std::vector<Input>, 2> inputs_;  // by part
  std::vector<Place> outputs_;
  std::vector<std::uint32_t> components_;
  std::vector<Block> constants_;  // with which the memory begins
  std::size_t blocks_ = 0;
  double most_bytes_;
  mutable std::mutex mutex_;  // for the next two
  mutable double bytes_ = 0;
  mutable std::vector<std::vector<Block>> spare_;
};

/// The memory begins with an array whose lanes it sets to 1 where a requirement fails.
void run_code(const Tape::Code& code, const Tape::Part& part, double* memory);

}  // namespace epijump::gradient
