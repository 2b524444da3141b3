#pragma once

#include <cstdint>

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
  [[nodiscard, gnu::always_inline]] const char* unmet_requirement(double first,
                                                                  double second) const {
    switch (family) {
      case Family::Poisson: return is_size(first) ? nullptr : "a mean from 0 to 2**53";
      case Family::NegativeBinomial:
        return (is_size(first) && second > 0) || is_surely_zero(first, second)
                   ? nullptr
                   : "a mean from 0 to 2**53 and a size above 0";
      case Family::Binomial:
        if (!is_size(first) || !(continuous || first == std::floor(first)))
          return "a whole number of trials, 0 or more";
        return (second >= 0 && second <= 1) || is_surely_zero(first, second)
                   ? nullptr
                   : "a probability from 0 to 1";
      case Family::Normal:
        return std::isfinite(first) && math::is_rate(second)
                   ? nullptr
                   : "a finite mean and an sd of 0 or more";
      case Family::RoundedNormal:
        return is_size(std::abs(first)) && is_size(16 * second)
                   ? nullptr
                   : "a mean below 2**53 and an sd from 0 to 2**49";
      case Family::LogNormal:
        return first < math::infinity && math::is_rate(second)
                   ? nullptr
                   : "a finite mu and a sigma of 0 or more";
    }
    return nullptr;
  }

  /// The arguments must be valid.
  double draw(Generator& random, double first, double second) const;

  static constexpr double largest_count = 0x1p53;
  static bool is_size(double x) { return x >= 0 && x < largest_count; }
  /// With no mean or no trials a count is 0. A size or a probability that is worked out from those
  /// may then well be 0, or 0 / 0.
  static bool is_surely_zero(double first, double second) {
    return first == 0 && (second == 0 || std::isnan(second));
  }
};

/// A stream for one report alone, so that drawing it changes no other number.
Generator report_stream(std::uint64_t seed, std::uint64_t replicate, double time,
                        std::uint64_t observation, std::uint64_t group);

}  // namespace epijump
