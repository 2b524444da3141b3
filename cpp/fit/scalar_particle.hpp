#pragma once

#include <deque>
#include <memory>
#include <vector>

#include "fit/columns.hpp"

namespace epijump {

/// Runs a particle of a DensePopulation through a row just as a SavedPopulation would, from
/// checkpoints that it makes of the columns. Whatever is unusual is left to it, so that errors and
/// rare cases have one definition.
class ScalarParticle {
 public:
  /// `stretch` says where the results go. `sources`, [block][particle], is scratch.
  ScalarParticle(const Job& whole, Job stretch, Columns& columns, Guide& guide,
                 std::span<std::uint32_t> sources);

  /// To be called for each row before any run(), and with the number of rows for the last draws.
  void aim(std::size_t row, std::span<const std::uint32_t> changed_parameters,
           std::span<const std::uint32_t> founders);
  /// Runs from `ancestor`, or at the first row from the start. False if it failed.
  bool run(std::size_t particle, const std::function<void()>& check_in);
  /// After run(): writes the columns of `result`.
  void store(std::size_t member);

  Particle ancestor;
  Particle result;
  std::vector<double> parameters;  // [patch][parameter]
  ThreadLogs logs;

 private:
  /// Lets a checkpoint write and read what is carried.
  struct View final : Section {
    View(const Carried& what, const ScalarParticle& of)
        : Section(what.tag), carried(&what), owner(&of) {}
    void clear() override {}
    [[nodiscard]] bool empty() const override { return false; }
    void save(Writer& writer) const override {
      carried->save(writer, owner->ancestor, owner->row_ - 1);
    }
    void load(Reader& reader, const PatchBlock& /*wanted*/) override {
      carried->load(reader, owner->result, owner->row_);
    }
    const Carried* carried;
    const ScalarParticle* owner;
  };

  void write_columns();
  void make_checkpoints(std::size_t particle);

  const Job& whole_;
  const Net& net_;
  Columns& columns_;
  Guide& guide_;
  std::span<std::uint32_t> sources_;
  Job job_;
  std::size_t row_ = 0;
  std::unique_ptr<Replicate> replicate_;
  State state_;  // this and the next four are what a checkpoint is written from
  Measures measures_;
  WaitingFlip flip_;
  Walks walks_;
  std::deque<View> views_;
  std::vector<Section*> sections_;
  CheckpointShape shape_;
  Ragged<std::uint64_t> checkpoints_;
};

}  // namespace epijump
