// The master equation of a chain on whole numbers, on a graph that follows the probability.
// Results do not depend on the number of threads.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <utility>
#include <vector>

#include "koopcore/controls.hpp"
#include "koopcore/paths.hpp"

namespace koopcore {

namespace detail {
class CountGraph;
}

struct Network {
  std::size_t variables = 0;
  std::vector<double> changes;  // [channel][variable], whole numbers
  // Of the variables and the time: the rate of each channel, the rate at which weight is removed,
  // the rate at which it earns, and a number that is zero unless the model is invalid there.
  Program rates;
};

// (time, weight): the rates in force are this combination of those at a few times.
using Blend = std::vector<std::pair<double, double>>;

// A state at which the network is invalid, or a rate is not finite.
class InvalidState : public std::invalid_argument {
 public:
  InvalidState(std::vector<double> counts, double at)
      : std::invalid_argument("the network is invalid at a state that it reaches"),
        state(std::move(counts)),
        time(at) {}

  std::vector<double> state;
  double time;
};

struct Stretch {
  double duration = 0;
  // About how much probability may be lost to truncation.
  double allowed = 0;
  // All the time that is still to go, from which the work is foreseen.
  double horizon = 0;
  // It stops early if it foresees more products than this, and more multiply-adds than that.
  double stiff_products = std::numeric_limits<double>::infinity();
  double stiff_work = 0;
  double most_work = std::numeric_limits<double>::infinity();
  std::size_t most_states = std::numeric_limits<std::size_t>::max();
};

enum class Ending : std::uint8_t { done, stiff, too_large };

struct Passage {
  Ending ending = Ending::done;
  double elapsed = 0;
  double lost = 0;  // all the probability that is missing from the result
  double earned = 0;
  double earned_size = 0;  // the same sum, of magnitudes
  std::uint64_t products = 0;
};

// A state is live once its rates are known. The others, one step beyond, are the frontier.
struct Snapshot {
  std::vector<double> states;  // [state][variable]
  std::vector<double> mass;
  std::vector<std::uint8_t> is_live;
  std::vector<double> removal;
  std::vector<double> earning;
  std::vector<std::int32_t> targets;  // [state][channel], if edges were asked for; -1 for none
  std::vector<double> rates;          // [state][channel], likewise
};

// Not safe to share between threads.
class MasterEquation {
 public:
  explicit MasterEquation(Network network);
  MasterEquation(const MasterEquation&) = delete;
  MasterEquation& operator=(const MasterEquation&) = delete;
  ~MasterEquation();

  // Forgets the graph, and makes these states [state][variable] the live ones.
  void seed(const std::vector<double>& states, const std::vector<double>& mass, const Blend& blend,
            const Controls& controls = {});
  void set_rates(const Blend& blend, const Controls& controls = {});

  // By uniformisation. With rates that are not negative, each probability is a lower bound.
  Passage advance(const Stretch& stretch, const Controls& controls = {});

  // Makes up to `count` states live, along the likeliest paths from a flux into the frontier.
  void grow(const std::vector<double>& flux, std::size_t count, const Controls& controls = {});

  [[nodiscard]] Snapshot snapshot(bool with_edges) const;
  [[nodiscard]] std::size_t size() const;
  [[nodiscard]] const Network& network() const { return network_; }
  // The least, and then the greatest, of each variable among all the states ever seen.
  [[nodiscard]] const std::vector<double>& box() const { return box_; }

 private:
  double drop(double threshold, double time, const Controls& controls);

  Network network_;
  std::vector<double> box_;
  std::unique_ptr<detail::CountGraph> graph_;
  double products_per_window_ = 32;
  double margin_ = 1.2;
};

// Rates between states, in compressed rows, and the rate at which each leaves them all.
struct Chain {
  std::vector<std::int32_t> first;
  std::vector<std::int32_t> targets;
  std::vector<double> rates;
  std::vector<double> leaving;
  std::vector<double> places;  // [state][coordinate], to order the elimination by
};

// The LU factors of minus the generator, by the subtraction-free elimination of Grassmann, Taksar
// and Heyman. Each entry of a solution keeps its digits, however far apart the rates are.
class ChainFactors {
 public:
  // Throws LimitError past `most_work` multiply-adds.
  ChainFactors(const Chain& chain, double most_work, const Controls& controls = {});

  // In place. From a law to the time spent in each state; and from a reward to its total.
  void forward(double* values) const;
  void backward(double* values) const;
  [[nodiscard]] std::size_t size() const { return order_.size(); }

 private:
  struct Rows {
    std::vector<std::size_t> first{0};
    std::vector<std::int32_t> columns;
    std::vector<double> values;
  };

  std::vector<std::int32_t> order_;
  // The magnitudes of the entries off the diagonal. A row of `upper_` is divided by its pivot.
  Rows lower_;
  Rows upper_;
  std::vector<double> pivots_;
};

}  // namespace koopcore
