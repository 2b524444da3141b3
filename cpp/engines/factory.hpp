#pragma once

#include <memory>

#include "engines/engine.hpp"
#include "engines/exact/stages.hpp"
#include "engines/stepping/pairing.hpp"

namespace epijump {

/// The numbers are part of the file format.
enum class Method : std::uint8_t {
  Direct,
  NextReaction,
  Tau,
  Ode,
  Sde,
  Dtmc,
  Pairing,
  LocalDirect,
  LocalNextReaction
};

/// A method, and whichever of the settings it reads.
struct Settings {
  Method method = Method::Direct;
  double epsilon = 0;
  double dt = 0;
  double relative_tolerance = 0;
  double absolute_tolerance = 0;
  double clock_limit = 0;
  std::vector<InitialAges> ages;
  ScoreSource scores;

  [[nodiscard]] bool continuous() const { return method == Method::Ode || method == Method::Sde; }
  /// These keep their numbers for a seed in every release.
  [[nodiscard]] bool frozen() const {
    return method == Method::Direct || method == Method::NextReaction;
  }
};

std::unique_ptr<Engine> make_engine(State& state, const Settings& settings);

}  // namespace epijump
