// One stretch of time by uniformisation: exp(h L) p is the sum of Poisson(k; rate h) P^k p, where
// P = 1 + L / rate. The graph grows between products, as probability reaches its frontier.
#pragma once

#include "master/count_graph.hpp"

namespace koopcore::detail {

struct Window {
  double rate;
  double duration;
  // A state becomes live rather than lose more probability than this.
  double threshold;
  std::size_t most_states;
};

// Advances the graph's mass and adds to `passage`. Returns false, with only the graph grown, if it
// met a state that is faster than the window's rate, or too many states.
bool cross(CountGraph& graph, const Window& window, Passage& passage, Runtime& runtime);

}  // namespace koopcore::detail
