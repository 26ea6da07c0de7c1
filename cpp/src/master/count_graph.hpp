// The counts found so far, and the rates between them, laid out by the state that they lead to.
#pragma once

#include <unordered_map>

#include "koopcore/master.hpp"
#include "paths/interpreter.hpp"
#include "runtime/pages.hpp"
#include "runtime/runtime.hpp"

namespace koopcore::detail {

class CountGraph {
 public:
  using States = std::vector<std::int32_t>;

  // Both references must outlive the graph. It widens `box` to hold each state that it adds.
  CountGraph(const Network& network, std::vector<double>& box, Blend blend);

  [[nodiscard]] std::size_t size() const { return mass.size(); }
  [[nodiscard]] std::size_t bytes() const;
  [[nodiscard]] const Blend& blend() const { return blend_; }

  // A new state joins the frontier.
  std::int32_t find_or_add(const double* counts);
  // Works out the rates of these states, which become live. Returns the largest total.
  double activate(const States& states, Runtime& runtime);
  void set_rates(const Blend& blend, Runtime& runtime);
  void tidy_frontier();

  const std::size_t variables;
  const std::size_t channels;
  std::vector<double> counts;  // [state][variable]
  std::vector<double> mass;
  std::vector<std::uint8_t> is_live;
  std::vector<double> total;  // of every channel and the removal
  std::vector<double> removal;
  std::vector<double> earning;
  std::vector<double> missed;  // the probability that was lost here while on the frontier
  // [state][channel]. A missing target is -1; a missing source is the state itself, with no weight.
  States targets;
  States sources;
  std::vector<double> weights;
  States frontier;
  bool earns = false;

 private:
  void evaluate(const std::int32_t* states, std::size_t count, Runtime& runtime);
  void link(std::int32_t state, std::size_t lane);

  using NodeAllocator = ArenaAllocator<std::pair<const std::uint64_t, std::int32_t>>;

  const Network& network_;
  std::vector<double>& box_;
  Blend blend_;
  Arena arena_{std::size_t{1} << 14U};
  std::unordered_map<std::uint64_t, std::int32_t, std::hash<std::uint64_t>, std::equal_to<>,
                     NodeAllocator>
      index_{NodeAllocator(arena_)};
  AlignedArray registers_;
  std::vector<double> outputs_;  // [output][lane]
  std::vector<double> moved_;
};

}  // namespace koopcore::detail
