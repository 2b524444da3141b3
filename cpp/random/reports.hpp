#pragma once

#include <cstdint>
#include <span>

#include "random/generator.hpp"

namespace epijump {

/// The law of a report. Each has two arguments, of which Poisson ignores the second.
enum class Family : std::uint8_t {
  Poisson,           // mean
  NegativeBinomial,  // mean, size
  Binomial,          // trials, probability
  Normal,            // mean, sd
  RoundedNormal,     // the same, with all the mass below 1/2 at 0
  LogNormal,         // mu, sigma
};

struct ReportLaw {
  Family family = Family::Poisson;
  bool continuous = false;  // the arguments come from counts that need not be whole

  /// What the arguments fail to be, or null.
  [[nodiscard]] const char* unmet_requirement(double first, double second) const;
  /// The arguments must be valid.
  double draw(Generator& random, double first, double second) const;
  /// The log-probability or log-density of one report under many pairs of arguments, or NaN where
  /// those are not valid. The bits are the same on every processor.
  void log_densities(double report, std::span<const double> first, std::span<const double> second,
                     std::span<double> into) const;
};

/// A stream for one report alone, so that drawing it changes no other number.
Generator report_stream(std::uint64_t seed, std::uint64_t replicate, double time,
                        std::uint64_t observation, std::uint64_t group);

}  // namespace epijump
