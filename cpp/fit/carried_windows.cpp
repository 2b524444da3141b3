#include "fit/carried_windows.hpp"

namespace epijump {

CarriedWindows::CarriedWindows(const Job& job, ParticlePrograms& programs, Columns& columns)
    : Carried(Tag::RecentFirings),
      net_(*job.net),
      windows_(*job.rows.windows),
      rows_(job.rows.times) {
  const std::vector<double>& marks = windows_.marks;
  std::set_union(rows_.begin(), rows_.end(), std::ranges::upper_bound(marks, rows_.front()),
                 marks.end(), std::back_inserter(ends_));
  for (const double time : ends_) ring_ = std::max(ring_, ended_by(time) - oldest_at(time));
  for (const Assignment& firing : net_.observed_firings) {
    shown_.push_back(programs.array_of(firing.target));
    noted_.push_back(programs.array_of(programs.add_input()));
  }
  delayed_.resize(shown_.size());
  for (const DelayedReport& report : net_.delayed_reports)
    std::fill_n(delayed_.begin() + report.first_firing, report.firings, true);
  while (columns_.size() < ring_ * shown_.size()) columns_.push_back(columns.take());
}

void CarriedWindows::note(const Chunk& chunk, double time) const {
  const std::size_t stretch = ended_by(time) - 1;
  const bool follows_row = stretch == 0 || std::ranges::binary_search(rows_, ends_[stretch - 1]);
  for (std::size_t firing = 0; firing < shown_.size(); ++firing) {
    const double* tally = chunk.tally(net_.observed_firings[firing].value);
    double* noted = chunk.array(noted_[firing]);
    double* fresh = chunk.column(column(stretch, firing));
    std::copy_n(tally, chunk.cells, fresh);
    if (!follows_row) chunk.kernels.add_times(-1, noted, fresh, chunk.cells);
    std::copy_n(tally, chunk.cells, noted);
  }
}

/// As Recorder::show_windows does.
void CarriedWindows::show(const Chunk& chunk, double time) const {
  const std::size_t size = windows_.begins.size() / windows_.times.size();
  const double* begin = &windows_.begins[windows_.row_at(time) * size];
  const std::size_t width = chunk.cells / (size / shown_.size());  // of the cells with one window
  const std::size_t newest = ended_by(time);
  for (std::size_t firing = 0; firing < shown_.size(); ++firing) {
    for (std::size_t first = 0; first < chunk.cells; first += width, ++begin) {
      if (std::isnan(*begin) || delayed_[firing]) continue;
      double* sums = chunk.array(shown_[firing]) + first;
      std::fill_n(sums, width, 0);
      const std::size_t oldest = std::max(oldest_at(time), ended_by(*begin));
      for (std::size_t stretch = newest; stretch-- > oldest;)
        chunk.kernels.add_times(1, chunk.column(column(stretch, firing)) + first, sums, width);
      for (double& sum : std::span(sums, net_.continuous ? width : 0)) sum = std::max(sum, 0.0);
    }
  }
}

void CarriedWindows::follow(const Cue& cue, Chunk& chunk, std::size_t row) const {
  if (cue.kind == Cue::Kind::Mark) note(chunk, cue.time);
  if (cue.kind == Cue::Kind::Row) show(chunk, rows_[row]);
}

void CarriedWindows::save(Writer& writer, const Particle& particle, std::size_t row) const {
  const std::size_t oldest = oldest_at(rows_[row]);
  const std::size_t count = ended_by(rows_[row]) - oldest;
  writer.word(count);
  writer.numbers(std::span(ends_).subspan(oldest, count));
  for (std::size_t stretch = oldest; stretch < oldest + count; ++stretch) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      for (std::size_t firing = 0; firing < shown_.size(); ++firing)
        writer.number(particle.at(column(stretch, firing), patch));
    }
  }
}

void CarriedWindows::load(Reader& reader, const Particle& particle, std::size_t row) const {
  const std::size_t oldest = oldest_at(rows_[row]);
  const std::size_t count = reader.word();
  reader.skip(count);
  for (std::size_t stretch = oldest; stretch < oldest + count; ++stretch) {
    for (std::size_t patch = 0; patch < net_.patches; ++patch) {
      for (std::size_t firing = 0; firing < shown_.size(); ++firing)
        particle.at(column(stretch, firing), patch) = reader.finite();
    }
  }
}

}  // namespace epijump
