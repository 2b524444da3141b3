#include "engines/leap/force_bounds.hpp"

namespace epijump {

ForceBounds::ForceBounds(const Net& net, const Infection& infection)
    : net_(net),
      infection_(infection),
      relay_(net.patches),
      victims_(net.patches),
      least_pairs_(net.patches, 1),
      sizes_(net.patches),
      crowds_(net.patches),
      renumbered_(infection),
      corner_(net),
      at_corner_(corner_),
      layered_(net) {
  if (!net.layered.empty()) {
    link_layers();
  } else if (net.by_visits) {
    relay_.add(net.mixing_columns, 1, 0, 1);
    relay_.add(net.mixing, 1, 1, 2);
  } else {
    relay_.add(net.mixing, 1, 0, 1);
  }
  scratch_ = values_ = relay_.blank();
  const std::span pairs(infection.pair_probability);
  for (std::size_t patch = 0; patch < net.patches && !pairs.empty(); ++patch)
    least_pairs_[patch] = std::ranges::min(pairs.subspan(patch * net.patches, net.patches));
  // Two inputs may share a slot in the net, and need different ends here.
  renumbered_.susceptible = renumbered_.susceptibility = net.one();
  renumbered_.infectious = net.total();
  renumbered_.size = net.time();
  renumbered_.contact_rate.exact = net.window_start();
  renumbered_.probability.exact = net.window_end();
}

/// The links of the layers come in their own order, after one for each matrix of the regions.
void ForceBounds::link_layers() {
  const LayeredMixing& mixing = net_.layered;
  const std::size_t region_stride = mixing.regions_outer ? mixing.group_count : 1;
  const std::size_t group_stride = mixing.regions_outer ? 1 : mixing.region_count;
  const std::vector<PatchMatrix>& met = net_.by_visits ? mixing.region_columns : mixing.regions;
  const std::size_t hazards = met.size() + 1;
  for (std::size_t stage = 1; stage < hazards; ++stage)
    relay_.add(met[stage - 1], region_stride, 0, stage);
  for (std::size_t stage = 1; stage < hazards; ++stage) {
    for (const PatchMatrix& layer : mixing.groups) relay_.add(layer, group_stride, stage, hazards);
  }
  if (net_.by_visits) relay_.add(mixing.regions.front(), region_stride, hazards, hazards + 1);
}

bool ForceBounds::admits(const Range* row) const {
  const Infection& each = infection_;
  for (const Slot slot : {each.susceptible, each.susceptibility, each.infectious, each.size,
                          each.contact_rate.exact, each.probability.exact}) {
    if (!row[slot].is_rate()) return false;
  }
  for (const Bounded& layer : each.layers) {
    if (!row[layer.exact].is_rate()) return false;
  }
  // An empty patch's share is 0 by definition, which breaks the rule that F falls with N.
  return row[each.probability.exact].high <= 1 &&
         (row[each.size].low > 0 || row[each.infectious].high == 0);
}

double ForceBounds::pressure(const double* row) const {
  const double infectious = row[infection_.infectious];
  return net_.by_visits ? infectious : apply(Op::Share, infectious, row[infection_.size]);
}

bool ForceBounds::is_linear(const Range* row) const {
  const auto steady = [&](const Bounded& rate) { return row[rate.exact].is_point(); };
  return !infection_.logarithmic && std::ranges::all_of(infection_.contact_rates(), steady) &&
         (!net_.by_visits || row[infection_.size].is_point());
}

void ForceBounds::find_crowds(const Range* rows) {
  bool resized = false;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const double size = rows[patch * net_.width() + infection_.size].high;
    resized = resized || size != sizes_[patch].least;
    sizes_[patch].least = size;
  }
  if (!resized) return;
  std::ranges::fill(relay_.scale(0), 1);
  std::ranges::fill(crowds_, Relay::Pair{});
  relay_.add_link(0, sizes_.data(), crowds_.data());
}

void ForceBounds::set_layers_slopes(const Range* rows) {
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    if (net_.by_visits) relay_.scale(0)[patch] = apply(Op::Share, 1, crowds_[patch].least);
    std::size_t link = net_.layered.regions.size();
    for (const Bounded& layer : infection_.layers)
      relay_.scale(link++)[patch] = rows[patch * net_.width() + layer.exact].low;
  }
}

void ForceBounds::set_slopes(const Range* rows) {
  if (net_.by_visits) find_crowds(rows);
  if (!net_.layered.empty()) return set_layers_slopes(rows);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const Range* row = rows + patch * net_.width();
    const double contact_rate = row[infection_.contact_rate.exact].low;
    if (net_.by_visits) {
      relay_.scale(0)[patch] = apply(Op::Share, contact_rate, crowds_[patch].least);
      relay_.scale(1)[patch] = row[infection_.probability.exact].low * least_pairs_[patch];
    } else {
      relay_.scale(0)[patch] = contact_rate;
    }
  }
}

void ForceBounds::find_layered_force(const Range* rows, double Range::* end,
                                     double Range::* other_end) {
  const auto gather = [&](Slot slot, double Range::* which, std::vector<double>& values) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch)
      values.push_back(rows[patch * net_.width() + slot].*which);
  };
  for (auto* each : {&corner_sizes_, &corner_infectious_, &corner_contact_rates_}) each->clear();
  gather(infection_.size, other_end, corner_sizes_);
  gather(infection_.infectious, end, corner_infectious_);
  for (const Bounded& layer : infection_.layers) gather(layer.exact, end, corner_contact_rates_);
  layered_.compute(corner_sizes_, corner_infectious_, corner_contact_rates_, force_);
}

void ForceBounds::find_force(const Range* rows, double Range::* end, double Range::* other_end) {
  if (!net_.layered.empty()) return find_layered_force(rows, end, other_end);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const Range* row = rows + patch * net_.width();
    double* corner = corner_.patch(patch);
    corner[renumbered_.infectious] = row[infection_.infectious].*end;
    corner[renumbered_.size] = row[infection_.size].*other_end;
    corner[renumbered_.contact_rate.exact] = row[infection_.contact_rate.exact].*end;
    corner[renumbered_.probability.exact] = row[infection_.probability.exact].*end;
  }
  at_corner_.compute(renumbered_, force_);
}

void ForceBounds::bound(const Range* rows) {
  bool linear = true;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const Range* row = rows + patch * net_.width();
    const Range infectious = row[infection_.infectious];
    const Range x =
        net_.by_visits ? infectious : range_of(Op::Share, infectious, row[infection_.size]);
    values_[patch] = {x.low, x.width()};
    victims_[patch].exposed = row[infection_.susceptible] * row[infection_.susceptibility];
    linear = linear && is_linear(row);
  }
  set_slopes(rows);
  relay_.apply(values_);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const auto [least, spread] = relay_.result(values_, patch);
    victims_[patch] = {victims_[patch].exposed, least, spread, 0};
  }
  if (linear) return;
  find_force(rows, &Range::low, &Range::high);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) victims_[patch].least = force_[patch];
  find_force(rows, &Range::high, &Range::low);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    Victim& victim = victims_[patch];
    victim.rest = math::greater(force_[patch] - victim.least - victim.spread, 0);
  }
}

double ForceBounds::without_rest(std::size_t victim, const State& state) {
  for (std::size_t patch = 0; patch < net_.patches; ++patch)
    scratch_[patch].spread = pressure(state.patch(patch)) - values_[patch].least;
  relay_.apply(scratch_);
  return exposed(state.patch(victim)) *
         (victims_[victim].least + relay_.result(scratch_, victim).spread);
}

}  // namespace epijump
