#include "random/variates.hpp"

namespace epijump {

// Let everyone toss the same coin. Given its size, the group with heads is a random subset. If it
// is too small, take it all and draw the rest from the others; if too large, draw from within it.
// With the coin's chance at drawn / total the size is out by about the root of `drawn`, so even
// 2**53 take only a few rounds.
double hypergeometric(Generator& random, double total, double marked, double drawn) {
  double found = 0;
  while (drawn > 0 && marked > 0) {
    if (marked == total) return found + drawn;
    if (2 * drawn > total)
      return found + (marked - hypergeometric(random, total, marked, total - drawn));
    const double chance = drawn / total;
    if (drawn == 1) return found + binomial(random, 1, marked / total);
    const double marked_heads = binomial(random, marked, chance);
    const double heads = marked_heads + binomial(random, total - marked, chance);
    if (heads > drawn) {
      total = heads;
      marked = marked_heads;
    } else {
      found += marked_heads;
      total -= heads;
      marked -= marked_heads;
      drawn -= heads;
    }
  }
  return found;
}

}  // namespace epijump
