#pragma once

namespace epijump {

/// An error of so few expected firings in one leap is let pass, whatever share of the rate it is.
/// Otherwise no leap could start from a rate of zero. A hundred such errors come to epsilon squared
/// of one firing, so even a transition that fires once in a run keeps its accuracy.
constexpr double negligible_firings(double epsilon) { return epsilon * epsilon / 100; }

}  // namespace epijump
