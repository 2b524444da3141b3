#include "fit/columns.hpp"

#include <utility>

namespace epijump {
namespace {

bool same_measures(std::span<const Measures::InForce> measures, const Aside* aside) {
  if (aside == nullptr) return measures.empty();
  const auto same = [](const Measures::InForce& a, const Measures::InForce& b) {
    return a.index == b.index && a.end == b.end && a.held == b.held;
  };
  return aside->checkpoint.empty() && std::ranges::equal(measures, aside->measures, same);
}

}  // namespace

Columns::Columns(const Job& job, const OwnState& own_state, std::size_t lanes, std::size_t members)
    : own(own_state),
      has_asides(own.measures || job.net->watched ||
                 std::ranges::any_of(job.net->interventions, &Intervention::stop)),
      job_(job),
      net_(*job.net),
      lanes_(lanes),
      cells_(net_.patches * lanes),
      chunks_((job.rows.replicates + lanes - 1) / lanes),
      count_(own.kept.size()),
      asides_(members) {
  if (has_asides) {
    aside = take();
    until = take();
  }
  composed = std::exchange(count_, count_ + (own.measures ? net_.measured.size() : 0));
  offsets = std::exchange(count_, count_ + net_.walks.size());
}

std::size_t Columns::take() {
  if (idle_.empty()) return count_++;
  const std::size_t column = idle_.back();
  idle_.pop_back();
  return column;
}

void Columns::make_room() {
  const std::size_t before = room_ * cells_;
  room_ = room_ == 0 ? count_ : std::max(count_ + 8, room_ + room_ / 2);
  const std::size_t size = room_ * cells_;
  latest_ = LargeVector<double>(size_for(room_));
  for (std::size_t chunk = 0; before > 0 && chunk < chunks_; ++chunk)
    std::copy_n(&earlier_[margin + chunk * before], before, &latest_[margin + chunk * size]);
  earlier_ = latest_;
  places_.clear();
  for (std::size_t chunk = 0; chunk < chunks_; ++chunk) {
    for (std::size_t lane = 0; lane < lanes_; ++lane)
      places_.push_back(margin + chunk * size + lane);
  }
}

std::vector<Carried*> Columns::begin_row(std::size_t row, const Guide& guide) {
  earlier_.swap(latest_);
  if (has_asides && row > 0) {
    asides_.drop_unused(chunks_ * cells_, [&](auto note) {
      for (std::size_t first = 0; first < places_.size(); first += lanes_)
        std::ranges::for_each(std::span(earlier_).subspan(places_[first] + aside * cells_, cells_),
                              note);
    });
  }
  inherited_.clear();
  for (std::size_t column = 0; column < count_; ++column) {
    if (std::ranges::find(idle_, column) == idle_.end()) inherited_.push_back(column);
  }
  std::vector<Carried*> unprepared;
  for (const auto& section : carried) {
    if (section->plan(row, guide)) unprepared.push_back(section.get());
  }
  if (count_ > room_) make_room();
  return unprepared;
}

void Columns::gather(Chunk& chunk, std::span<const std::uint32_t> ancestors,
                     std::span<const std::uint32_t> replaced) const {
  const std::size_t particles = job_.rows.replicates;
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const std::uint32_t* from = &ancestors[job_.descent.block_of[patch] * particles + chunk.first];
    const std::size_t offset = patch * lanes_;
    std::uint64_t* to = &chunk.sources.places[offset];
    for (std::size_t lane = 0, end = chunk.count; lane < end; ++lane)
      to[lane] = places_[from[lane]] + offset;
    std::fill(to + chunk.count, to + lanes_, *to);
  }
  chunk.kernels.plan_gather(chunk.sources);
  for (const std::size_t column : inherited_) {
    const bool kept = column < own.kept.size();
    if (kept && std::ranges::count(replaced, own.kept[column] - net_.first_parameter()) > 0)
      continue;
    chunk.kernels.gather(chunk.sources, &earlier_[column * cells_],
                         kept ? chunk.array(column) : chunk.column(column));
  }
}

void Columns::locate(bool latest, std::span<const std::uint32_t> by_block, std::size_t stride,
                     Particle& particle) {
  particle.cells = cells_;
  particle.patches.resize(net_.patches);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    const std::size_t source = by_block[job_.descent.block_of[patch] * stride];
    particle.patches[patch] = &(latest ? latest_ : earlier_)[places_[source] + patch * lanes_];
  }
}

void Columns::load_extras(const double* cell, std::size_t patch, Measures& measures,
                          Walks& walks) const {
  for (Walks::Position& position : walks.positions(patch)) {
    const auto index = static_cast<std::size_t>(position.walk - net_.walks.data());
    position = {position.walk, cell[(offsets + index) * cells_]};
  }
  const Aside* known = has_asides ? Aside::in(cell[aside * cells_]) : nullptr;
  if (known == nullptr) return;
  for (const auto& [index, end, held] : known->measures)
    measures.restore(patch, net_.interventions[index].number, end, held);
}

void Columns::store_extras(double* cell, std::size_t patch, const double* slots, Schedule& schedule,
                           std::size_t member) {
  for (const Walks::Position& position : schedule.walks().positions(patch)) {
    const auto index = static_cast<std::size_t>(position.walk - net_.walks.data());
    cell[(offsets + index) * cells_] = position.offset;
  }
  if (!has_asides) return;
  std::span<const Measures::InForce> measures;
  if (own.measures) measures = schedule.measures().in_force(patch);
  for (std::size_t index = 0; own.measures && index < net_.measured.size(); ++index)
    cell[(composed + index) * cells_] = slots[net_.measured[index].underlying.value];
  cell[until * cells_] = measures.empty()
                             ? math::infinity
                             : std::ranges::min_element(measures, {}, &Measures::InForce::end)->end;
  double& address = cell[aside * cells_];
  if (same_measures(measures, Aside::in(address))) return;
  address = measures.empty() ? 0 : asides_.keep({{measures.begin(), measures.end()}, {}}, member);
}

void Columns::set_aside(const Particle& particle, std::vector<std::uint64_t> checkpoint,
                        std::size_t member) {
  const double address = asides_.keep({{}, std::move(checkpoint)}, member);
  for (std::size_t patch = 0; patch < net_.patches; ++patch) {
    particle.at(aside, patch) = address;
    particle.at(until, patch) = -math::infinity;
  }
}

}  // namespace epijump
