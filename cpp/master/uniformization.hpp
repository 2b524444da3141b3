#pragma once

#include "master/markov_chain.hpp"

namespace epijump {

/// Solves the master equation as a Poisson mixture of the steps of a discrete chain (Jensen's
/// method). States of negligible probability are dropped, so the work follows the bulk of the
/// distribution, and the Poisson rate need only exceed the exit rates there.
///
/// Probability is only ever dropped, so what is missing from the sum bounds the whole error.
class Uniformization {
 public:
  explicit Uniformization(MarkovChain& chain) : chain_(chain) {}

  /// The distribution `duration` later, at the rates in force, short of at most `tolerance`.
  Distribution advance(Distribution now, double duration, double tolerance);

 private:
  using Index = MarkovChain::Index;

  double fastest_exit(Distribution& now, double tolerance);
  void set_weights(double mean, double tolerance);
  /// False if it met a state that is left faster than `rate`, which is then kept in `too_fast_`.
  bool window(const Distribution& now, double rate, double tolerance);
  bool step(double weight, double rate, double negligible);
  void make_room();

  MarkovChain& chain_;
  double headroom_ = 0.25;  // by which the Poisson rate exceeds the fastest exit at the outset
  double too_fast_ = 0;
  std::vector<double> weights_;
  std::vector<double> tails_;  // sums of the weights from each one on
  Distribution present_;
  Distribution next_;
  Distribution mixture_;
  std::vector<Index> active_;
  std::vector<Index> next_active_;
  std::size_t active_count_ = 0;
};

}  // namespace epijump
