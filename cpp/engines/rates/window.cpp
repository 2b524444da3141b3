#include "engines/rates/window.hpp"

namespace epijump {

Window::Window(State& state)
    : state_(state), aim_(frozen::doubts_per_patch * static_cast<double>(state.net.patches)) {}

/// Adds to `slack`. False if a bound is not valid.
bool Window::bound_patch(State& state, std::size_t patch, double start, double end, Slack& slack) {
  const Net& net = state.net;
  double* slots = state.patch(patch);
  slots[net.window_start()] = start;
  slots[net.window_end()] = end;
  execute(net.window_program, slots);
  execute(net.state_program, slots);
  for (std::uint32_t index = 0; index < net.transitions.size(); ++index) {
    const Transition& transition = net.transitions[index];
    if (!transition.timed) continue;
    const double gap = state.value(transition.gap, index, patch);
    if (!math::is_rate(gap) || !math::is_rate(state.value(transition.lower, index, patch))) {
      slack = {math::infinity, 0, index, patch};
      return false;
    }
    slack.gap += gap;
    slack.negative -= std::min(state.value(transition.unclamped, index, patch), 0.0);
  }
  return true;
}

Window::Slack Window::bound(State& state, double start, double end) {
  Slack slack;
  for (std::size_t patch = 0; patch < state.net.patches; ++patch) {
    if (!bound_patch(state, patch, start, end, slack)) break;
  }
  return slack;
}

bool Window::rebound(std::size_t patch) {
  if (!state_.net.timed) return true;
  Slack slack;
  const double width = end_ - start_;
  return bound_patch(state_, patch, start_, end_, slack) && slack.gap * width <= 3 * aim_ &&
         slack.negative * width <= allowance_;
}

/// Roughly, as if everyone met the mean number of cases in a patch.
double Window::gap_between_patches() const {
  double gap = 0;
  for (const Infection& infection : state_.net.infections) {
    double spread = 0;
    double cases = 0;
    for (std::size_t patch = 0; patch < state_.net.patches; ++patch) {
      const double* slots = state_.patch(patch);
      for (const Bounded& contact_rate : infection.contact_rates()) {
        spread += slots[contact_rate.upper] * slots[infection.probability.upper] -
                  slots[contact_rate.lower] * slots[infection.probability.lower];
      }
      cases += slots[infection.infectious];
    }
    gap += spread * (cases + 1) / static_cast<double>(state_.net.patches);
  }
  return math::is_rate(gap) ? gap : 0;
}

void Window::check_true_rates() {
  for (std::size_t patch = 0; patch < state_.net.patches; ++patch) {
    for (std::uint32_t index = 0; index < state_.net.transitions.size(); ++index) {
      if (state_.net.transitions[index].timed) state_.true_rate(index, patch, state_.time);
    }
  }
}

void Window::choose() {
  // Windows close in on a rate that may turn negative. So a rate that does is caught, but only once
  // the run gets there. Bounds that stay negative while the rate does not are trusted less and
  // less.
  start_ = state_.time;
  doubts_ = 0;
  const double earliest = std::nextafter(start_, math::infinity);
  for (bool checked = false;;) {
    end_ = std::clamp(start_ + next_width_, earliest, math::largest);
    const double width = end_ - start_;
    const Slack slack = bound(state_, start_, end_);
    const bool valid = std::isfinite(slack.gap);
    if (!checked && (!valid || slack.negative > 0)) {
      check_true_rates();
      checked = true;
    }
    const double doubtful = (slack.gap + (wary_ && valid ? gap_between_patches() : 0)) * width;
    const double scale = std::sqrt(aim_ / doubtful);  // the gap grows with the width
    const bool tight = doubtful <= 3 * aim_ && slack.negative * width <= allowance_;
    if (valid && (tight || end_ == earliest)) {
      allowance_ = slack.negative > 0 ? std::min(1.1 * allowance_, aim_)
                                      : std::max(allowance_ / 1.1, negligible);
      next_width_ = std::min(width * std::clamp(scale, 0.5, 4.0), math::largest);
      return;
    }
    if (end_ == earliest) {
      state_.fail(state_.named(slack.worst_transition) + " has a rate with no valid bound",
                  slack.worst_patch, "Just after this time it is negative, infinite or NaN.");
    }
    next_width_ = std::min(next_width_, width) * (valid ? std::clamp(scale, 1.0 / 64, 0.5) : 0.5);
  }
}

void Window::save(Writer& writer) const {
  if (state_.net.timed)
    writer.numbers(
        std::array{start_, end_, wary_ ? -next_width_ : next_width_, doubts_, allowance_});
}

void Window::load(Reader& reader) {
  if (!state_.net.timed) return;
  start_ = reader.between(-math::largest, state_.time);
  end_ = reader.at_least(state_.time);
  const double signed_width = reader.finite();
  next_width_ = std::abs(signed_width);
  wary_ = signed_width < 0 || always_wary();
  doubts_ = reader.at_least(0);
  allowance_ = reader.between(negligible, aim_);
  bound(state_, start_, end_);
}

}  // namespace epijump
