#include "engines/leap/relay.hpp"

#include <algorithm>

namespace epijump {
namespace {

using Pair = Relay::Pair;

void add_to(Pair& sum, double weight, const Pair& term) {
  sum.least += weight * term.least;
  sum.spread += weight * term.spread;
}

/// For one line of patches along the link's axis.
void add_line(const Relay::Link& link, const Pair* input, const double* scale, Pair* output) {
  const PatchMatrix& matrix = *link.matrix;
  const std::size_t stride = link.stride;
  Pair all;
  for (std::size_t row = 0; matrix.uniform > 0 && row < matrix.size(); ++row)
    add_to(all, 1, input[row * stride]);
  for (std::size_t row = 0; row < matrix.size(); ++row) {
    const Pair& own = input[row * stride];
    Pair sum;
    add_to(sum, matrix.diagonal[row], own);
    if (matrix.uniform > 0)
      add_to(sum, matrix.uniform, {all.least - own.least, all.spread - own.spread});
    for (std::size_t e = matrix.row_start[row]; e < matrix.row_start[row + 1]; ++e)
      add_to(sum, matrix.value[e], input[matrix.column[e] * stride]);
    add_to(output[row * stride], scale[row * stride], sum);
  }
}

}  // namespace

void Relay::add(const PatchMatrix& matrix, std::size_t stride, std::size_t input,
                std::size_t output) {
  links_.push_back({&matrix, stride, input, output, std::vector<double>(patches_, 1)});
}

void Relay::add_link(std::size_t link, const Pair* input, Pair* output) const {
  const Link& each = links_[link];
  for (std::size_t block = 0; block < patches_; block += each.stride * each.matrix->size()) {
    for (std::size_t first = block; first < block + each.stride; ++first)
      add_line(each, input + first, each.scale.data() + first, output + first);
  }
}

void Relay::apply(Values& values) const {
  std::ranges::fill(std::span(values).subspan(patches_), Pair{});
  for (std::size_t link = 0; link < links_.size(); ++link)
    add_link(link, &values[links_[link].input * patches_], &values[links_[link].output * patches_]);
}

std::size_t Relay::draw_source(const Values& values, std::size_t patch, Generator& random) const {
  // Each hop back picks a term of a sum in proportion to its size, so a whole path's chance is in
  // proportion to the product along it. The paths from k add up to W[patch][k].
  for (std::size_t stage = links_.back().output; stage > 0;) {
    double left = random.uniform() * values[stage * patches_ + patch].spread;
    std::size_t from_stage = 0;
    std::size_t from = patch;
    for (const Link& link : links_) {
      if (link.output != stage || left < 0) continue;
      const std::size_t row = patch / link.stride % link.matrix->size();
      const std::size_t first = patch - row * link.stride;
      const Pair* input = &values[link.input * patches_];
      link.matrix->for_each_in_row(row, [&](std::size_t column, double entry) {
        const double term = link.scale[patch] * entry * input[first + column * link.stride].spread;
        if (left < 0 || !(term > 0)) return;
        left -= term;
        from_stage = link.input;
        from = first + column * link.stride;
      });
    }
    stage = from_stage;
    patch = from;
  }
  return patch;
}

}  // namespace epijump
