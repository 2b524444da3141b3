#pragma once

#include <span>
#include <vector>

#include "engines/ode/field.hpp"

namespace epijump {

/// The ODE while it rests on some boundaries (Filippov 1988).
///
/// A random process at such a boundary crosses it again and again, and spends a share of its time
/// above it. That share is the boundary's weight: whatever keeps the gap still, or 0 or 1 if
/// nothing does. So an empty compartment passes on just what flows in. Rates are linear in each
/// weight, and the weights of a patch are found together by Newton's method, within 0 .. 1.
class Sliding {
 public:
  struct Member {
    std::size_t patch = 0;
    const Boundary* boundary = nullptr;
    /// Above 0 if the weight acts only on the gap's second derivative. The gap is then steered to
    /// zero with this time constant, in place of ever faster swings around it.
    double relaxation = 0;
    bool dependent = false;  // see Ties

    double drift = 0;       // what the weight is to make zero, at the latest evaluation
    double tolerance = 0;   // the drift's rounding error
    double response = 0;    // the drift's derivative by the member's own weight
    double coarseness = 0;  // how much the last digits of the weights move the drift
    bool fixed = false;     // during a projection
  };

  Sliding(State& state, VectorField& field) : state_(state), net_(state.net), field_(field) {}

  /// They must be in order of patch. Where two could do the same job, the earlier does.
  void set_members(std::vector<Member> members);
  std::vector<Member>& members() { return members_; }
  double& weight(const Member& member) {
    return state_.patch(member.patch)[member.boundary->weight];
  }

  /// Like VectorField::evaluate, once the weights have been solved for.
  bool evaluate(double time, std::span<const double> values, std::span<double> slopes);
  /// Moves the point last evaluated back onto the guards that it has strayed from, by a little more
  /// or less of the flows that they switch. True if it did, and the point must be evaluated again.
  bool project(Point& point);

 private:
  /// The members of one patch, or of all if they act too much on each other.
  struct Group {
    std::size_t first;
    std::size_t size;
    std::size_t matrix;  // where its derivatives start
  };

  bool measure_drifts(double time, std::span<const double> values, std::span<double> slopes);
  bool measure_curvatures(double time, std::span<const double> values, std::span<double> slopes);
  void measure_responses(double time, std::span<const double> values, std::span<double> slopes);
  void join_groups();
  double imbalance();
  bool sweep(const Group& group, double share_of_tolerance, bool last_resort);
  void solve(const Group& group);

  State& state_;
  const Net& net_;
  VectorField& field_;
  std::vector<Member> members_;
  std::vector<Group> groups_;
  std::vector<double> responses_;  // for each group [drift][weight]
  bool responses_known_ = false;
  double pull_ = 0;  // during a projection, the rate at which gaps are to close
  std::vector<double> resting_weights_;
  std::vector<double> pulled_slopes_;
  std::vector<Member> before_;  // scratch, like all below
  std::vector<double> old_weights_;
  std::vector<double> shifted_;
  std::vector<double> shifted_slopes_;
};

}  // namespace epijump
