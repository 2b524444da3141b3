#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "fit/particle_programs.hpp"
#include "run/replicate.hpp"

namespace epijump {

/// One thing that all particles do on their way to a row.
struct Cue {
  enum class Kind : std::uint8_t {
    Change,    // the common values have changed, or the row's stretch begins
    Turn,      // an At or a row of Movements acts on what is the particles' own
    Movement,  // a further row of those Movements, which has nothing to bring up to date
    Probe,     // a step has this span, within which an own switch may flip
    Step,      // the stepper reads the rates
    Finish,    // and ends a step
    Check,     // a When may fire
    Answer,    // likewise, between steps and at the end of an instant that has only one time
    Mark,      // a window begins or ends
    Row,
  };

  Kind kind = Kind::Change;
  double time = 0;
  double length = 0;       // of a step
  std::size_t values = 0;  // where its common values begin in Guide::values
  Timetable::Turn turn{};
  double next_row = 0;    // or mark
  std::size_t slots = 0;  // where all the guide's slots begin in Guide::values
};

/// A replicate of the part of the net that is common to all particles. It goes through each row
/// ahead of them and lists the cues, so that what happens when is decided by Replicate alone.
class Guide {
 public:
  /// Takes no steps, but gives their cues. It saves nothing.
  class Pacer : public Engine {
   public:
    Pacer(State& state, Guide& guide) : Engine(state), guide_(guide) {}
    void start() override { resume(); }
    void load(Reader& /*reader*/) final { resume(); }
    void take_over(Reader& /*reader*/) final { resume(); }
    void restart() final { guide_.note_change(); }

   protected:
    virtual void resume() {}
    Guide& guide_;
  };
  using MakePacer = std::function<std::unique_ptr<Pacer>(State&, Guide&)>;

  /// The common state at a row.
  struct Saved {
    explicit Saved(const Net& net) : state(net), measures(state) {}
    State state;
    Measures measures;
    bool flip_waits = false;
  };

  /// The programs must be complete.
  Guide(const Job& job, const OwnState& own, const ParticlePrograms& programs,
        MakePacer make_pacer);

  void go_to(std::size_t row, const std::function<void()>& check_in);
  /// Makes `earlier` the state at the latest row.
  void settle();

  // For the pacer.
  void cue(Cue::Kind kind, double time, double length = 0);
  void note_change();
  /// The last cue of a step.
  void finish_step(double begin, double end, double length);

  /// It has failed or stopped, and so has every particle.
  [[nodiscard]] bool has_ended() const { return ended_; }
  [[nodiscard]] const State& state() const { return *state_; }
  /// Whether a particle's time is the guide's, so that it can follow the next row's cues.
  [[nodiscard]] bool is_abreast(Replicate& particle);

  bool leads = true;  // else the cues are of no use, and each particle must go by itself
  Saved earlier;      // at the start of the row's stretch
  std::vector<Cue> cues;
  std::vector<double> values;
  std::vector<Trigger> triggers;  // of the Ats, in this row

 private:
  void note(Cue cue, double probe_start, double probe_end);
  void note_slots();
  void end_instant(double time);
  void note_turn(const Timetable::Turn& turn);

  const Job& whole_;
  const OwnState& own_;
  const ParticlePrograms& programs_;
  MakePacer make_pacer_;
  Net net_;
  Job job_;
  std::vector<std::uint32_t> ancestors_;
  std::vector<std::uint64_t> checkpoint_;
  std::array<std::uint64_t, 2> offsets_{};
  Failures failures_{1};
  bool ended_ = false;
  double unused_ = 0;
  std::unique_ptr<Replicate> replicate_;
  const State* state_ = nullptr;
  bool checks_;      // whether any are needed
  bool answerable_;  // by scalar code that knows only the slots and what is own
  bool in_step_ = false;
  std::size_t instant_ = 0;  // the first cue of the present one
  std::size_t slots_ = 0;    // the latest, as in Cue
  double next_row_ = 0;
  ThreadLogs logs_;
  std::vector<double> frame_;
};

}  // namespace epijump
