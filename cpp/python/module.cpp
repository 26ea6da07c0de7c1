// koopcore._core: converts arguments, releases the GIL and calls the library.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <array>
#include <tuple>

#include "binding.hpp"
#include "koopcore/koopcore.hpp"

namespace py = pybind11;
using namespace koopcore;
using namespace koopcore::binding;
using py::literals::operator""_a;

namespace {

Table make_table(std::uint32_t variables,
                 const std::vector<std::tuple<double, Monomial, Monomial>>& rows) {
  std::vector<Term> terms;
  terms.reserve(rows.size());
  for (const auto& [coefficient, power, derivative] : rows) {
    terms.push_back({coefficient, power, derivative});
  }
  return {variables, terms};
}

Query make_query(std::vector<Polynomial> sources, std::vector<Polynomial> targets,
                 const std::optional<Array>& starts) {
  Query query{std::move(sources), std::move(targets), {}};
  if (starts) {
    query.starts.count = starts->shape(0);
    query.starts.orders = starts->ndim() == 3 ? starts->shape(2) : 0;
    query.starts.values.assign(starts->data(), starts->data() + starts->size());
  }
  return query;
}

py::tuple series(const Table& table, const Query& query, const std::vector<double>& times,
                 double rtol, double atol, double max_work, const Limits& limits) {
  const Estimate estimate = released(limits, [&](const Controls& controls) {
    return solve_series(table, query, times, {rtol, atol, max_work}, controls);
  });
  const std::vector<std::size_t> shape{times.size(), query.sources.size(), query.columns()};
  return py::make_tuple(to_array(estimate.values, shape), to_array(estimate.errors, shape),
                        static_cast<int>(estimate.outcome), estimate.statistics.budget,
                        estimate.statistics.states, estimate.closed);
}

py::tuple resolvent(const Table& table, const Query& query, double time,
                    const std::vector<int>& factors, const Limits& limits) {
  const ResolventProducts products = released(limits, [&](const Controls& controls) {
    return resolvent_products(table, query, time, factors, controls);
  });
  return py::make_tuple(products.values, products.out_of_reach, products.states);
}

py::object closure(const Table& table, const Query& query, std::size_t max_states,
                   const Limits& limits) {
  const std::optional<ClosedSystem> system = released(limits, [&](const Controls& controls) {
    return closed_system(table, query, max_states, controls);
  });
  if (!system) return py::none();
  const std::vector<std::size_t> shape{system->rates.size()};
  return py::make_tuple(system->states, to_array(system->from, shape), to_array(system->to, shape),
                        to_array(system->rates, shape),
                        to_array(system->cancelled, {system->states.size()}));
}

Program make_program(std::uint32_t registers,
                     const std::vector<std::tuple<int, std::uint32_t, std::uint32_t, std::uint32_t,
                                                  std::uint32_t, double>>& steps,
                     std::vector<std::uint32_t> outputs) {
  Program program{registers, {}, std::move(outputs)};
  for (const auto& [operation, result, a, b, c, constant] : steps) {
    if (operation < 0 || operation > static_cast<int>(Operation::gamma)) {
      throw std::invalid_argument("unknown operation");
    }
    program.instructions.push_back({static_cast<Operation>(operation), result, a, b, c, constant});
  }
  return program;
}

// Times, the steps that lead to each, the seed, the first path and the number of paths.
using Plan = std::tuple<std::vector<double>, std::vector<std::uint64_t>, std::uint64_t,
                        std::uint64_t, std::uint64_t>;

Ensemble make_ensemble(const Plan& plan, const Array& starts) {
  const auto& [times, steps, seed, first, paths] = plan;
  return {times, steps, {starts.data(), starts.data() + starts.size()}, seed, first, paths};
}

py::tuple simulate(const Program& step, std::uint32_t noises, const Plan& plan, const Array& starts,
                   const Limits& limits) {
  const Ensemble ensemble = make_ensemble(plan, starts);
  Array states(
      std::vector<std::size_t>{ensemble.paths, ensemble.steps.size(), step.outputs.size()});
  double* out = states.mutable_data();
  const Mishaps mishaps = released(limits, [&](const Controls& controls) {
    return simulate_paths(step, noises, ensemble, out, controls);
  });
  return py::make_tuple(states, mishaps.clipped, mishaps.diverged);
}

py::tuple average(const Program& step, std::uint32_t noises, const Program& observables,
                  const Plan& plan, const Array& starts, const Limits& limits) {
  const Ensemble ensemble = make_ensemble(plan, starts);
  const Averages found = released(limits, [&](const Controls& controls) {
    return average_paths(step, noises, observables, ensemble, controls);
  });
  std::vector<double> flat;
  for (const auto* tallies : {&found.values, &found.changes}) {
    for (const Tally& tally : *tallies) {
      flat.insert(flat.end(), {tally.count, tally.mean, tally.squares, tally.least, tally.most});
    }
  }
  return py::make_tuple(to_array(flat, {2, ensemble.steps.size(), observables.outputs.size(), 5}),
                        found.mishaps.clipped, found.mishaps.diverged);
}

Walker make_walker(std::array<Program, 4> programs, const std::array<std::uint32_t, 3>& counts,
                   bool has_weight) {
  auto& [begin, flow, event, observe] = programs;
  const auto [noises, parts, uniforms] = counts;
  return {std::move(begin), std::move(flow), std::move(event), std::move(observe), noises, parts,
          uniforms, has_weight};
}

template <class T = double>
std::vector<T> to_vector(const Array& array) {
  std::vector<T> values(array.size());
  std::transform(array.data(), array.data() + array.size(), values.begin(),
                 [](double value) { return static_cast<T>(value); });
  return values;
}

// The times, the steps between them, and whether each is reported.
using Nodes = std::tuple<Array, Array, Array>;
// The noises, the draws and the duration of each bin, the directions, and their Sobol numbers.
using Leading = std::tuple<Array, Array, Array, Array, Array>;
// The seed, the first replicate and their number, the first path of each and their number.
using Paths = std::array<std::uint64_t, 5>;

Course make_course(const Nodes& nodes, const std::optional<Leading>& leading, const Paths& paths,
                   const Array& starts) {
  const auto& [times, steps, reported] = nodes;
  const auto [seed, first_replicate, replicates, first_path, count] = paths;
  Lead lead;
  if (leading) {
    const auto& [noises, draws, durations, directions, sobol] = *leading;
    lead = {to_vector<std::uint32_t>(noises), to_vector<std::uint64_t>(draws), to_vector(durations),
            to_vector<float>(directions), to_vector<std::uint32_t>(sobol), {}};
  }
  return {to_vector(times), to_vector<std::uint64_t>(steps), to_vector<std::uint8_t>(reported),
          to_vector(starts), lead, seed, first_replicate, replicates, first_path, count};
}

py::tuple to_tuple(const Troubles& found) {
  return py::make_tuple(found.clipped, found.diverged, found.fault, found.work);
}

py::tuple trace(const Walker& walker, const Nodes& nodes, const std::optional<Leading>& leading,
                const Paths& paths, const Array& starts, const Array& sums, const Limits& limits) {
  Course course = make_course(nodes, leading, paths, starts);
  course.lead.sums = to_vector<float>(sums);
  Array values(std::vector<std::size_t>{course.replicates * course.paths, course.reports(),
                                        walker.observe.outputs.size()});
  double* out = values.mutable_data();
  const Troubles found = released(
      limits, [&](const Controls& controls) { return trace_walks(walker, course, out, controls); });
  return py::make_tuple(values, to_tuple(found));
}

py::tuple tally(const Walker& walker, const Nodes& nodes, const std::optional<Leading>& leading,
                const Paths& paths, const Array& starts, const Array& centres, bool with_coarse,
                const Limits& limits) {
  const Course course = make_course(nodes, leading, paths, starts);
  const std::vector<double> about = to_vector(centres);
  const Sums found = released(limits, [&](const Controls& controls) {
    return tally_walks(walker, course, about, with_coarse, controls);
  });
  return py::make_tuple(to_array(found.values, {course.replicates, course.reports(),
                                                walker.observe.outputs.size(), 2, kStatistics}),
                        to_tuple(found.troubles));
}

using Indices = py::array_t<std::int32_t, py::array::c_style | py::array::forcecast>;
// Rows, columns and weights.
using Parts = std::vector<std::tuple<Indices, Indices, Array>>;

std::vector<Entries> to_entries(const Parts& parts) {
  std::vector<Entries> entries;
  for (const auto& [rows, columns, weights] : parts) {
    if (rows.size() != weights.size() || columns.size() != weights.size()) {
      throw std::invalid_argument("rows, columns and weights differ in length");
    }
    entries.push_back(
        {rows.data(), columns.data(), weights.data(), static_cast<std::size_t>(weights.size())});
  }
  return entries;
}

GridOperator make_grid_operator(std::size_t size, const Parts& outer, std::size_t inner_size,
                                const Parts& inner, const Limits& limits) {
  const std::vector<Entries> entries[] = {to_entries(outer), to_entries(inner)};
  return released(limits, [&](const Controls& controls) {
    return GridOperator(size, entries[0], inner_size, entries[1], controls);
  });
}

void expect_size(py::ssize_t size, std::size_t expected) {
  if (static_cast<std::size_t>(size) != expected) {
    throw std::invalid_argument("an array does not fit the grid");
  }
}

py::tuple propagate_grid(const GridOperator& generator, const std::array<double, 5>& enclosure,
                         const Array& start, const std::vector<double>& times,
                         const Limits& limits) {
  expect_size(start.size(), generator.size());
  const std::vector<std::size_t> shape{times.size(), generator.size()};
  Array states(shape);
  Array integrals(shape);
  const double* in = start.data();
  double* const out[] = {states.mutable_data(), integrals.mutable_data()};
  const Propagation done = released(limits, [&](const Controls& controls) {
    const auto [left, right, height, cancellation, accuracy] = enclosure;
    return propagate(generator, {left, right, height, cancellation, accuracy}, in, times, out[0],
                     out[1], controls);
  });
  return py::make_tuple(states, integrals, done.products, done.error);
}

// The span is the first and the last z, and the duration.
py::tuple march_grid(const GridOperator& generator, const Array& nodes, const Array& weights,
                     const Array& factors, const std::array<double, 3>& span, std::uint64_t steps,
                     const Array& start, const Limits& limits) {
  expect_size(start.size(), generator.size());
  expect_size(factors.shape(1), generator.inner_size());
  const Tableau tableau{{nodes.data(), nodes.data() + nodes.size()},
                        {weights.data(), weights.data() + weights.size()}};
  const auto powers = static_cast<std::size_t>(factors.shape(0));
  const Slab slab{factors.data(), powers, span[0], span[1], span[2], steps};
  std::vector<double> state(start.data(), start.data() + start.size());
  std::vector<double> integral(generator.size() + generator.inner_size());
  released(limits, [&](const Controls& controls) {
    march(generator, tableau, slab, state.data(), integral.data(), controls);
  });
  return py::make_tuple(to_array(state, {state.size()}), to_array(integral, {integral.size()}));
}

void translate(std::exception_ptr thrown) {  // NOLINT(performance-unnecessary-value-param)
  const auto raise = [](const char* name, const char* message) {
    py::set_error(py::module_::import("koopcore._runtime.errors").attr(name), message);
  };
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const LimitError& error) {
    raise("LimitError", error.what());
  } catch (const std::bad_alloc&) {
    raise("LimitError", "the job needs more memory than the system will give");
  } catch (const std::invalid_argument& error) {
    raise("ModelError", error.what());
  }
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  py::register_local_exception_translator(translate);
  module.attr("MAX_EXPONENT") = kMaxExponent;
  py::class_<Table>(module, "Table").def(py::init(&make_table), "variables"_a, "terms"_a);
  py::class_<Query>(module, "Query")
      .def(py::init(&make_query), "sources"_a, "targets"_a, "starts"_a = py::none());
  py::class_<Program>(module, "Program")
      .def(py::init(&make_program), "registers"_a, "steps"_a, "outputs"_a);
  py::class_<GridOperator>(module, "GridOperator").def(py::init(&make_grid_operator));
  module.def("propagate", &propagate_grid);
  module.def("march", &march_grid);
  module.def("simulate", &simulate);
  module.def("average", &average);
  py::class_<Walker>(module, "Walker").def(py::init(&make_walker));
  module.def("trace", &trace);
  module.def("tally", &tally);
  module.def("series", &series);
  module.def("resolvent", &resolvent);
  bind_master(module);
  module.def("closure", &closure);
  module.def("default_threads", &default_threads);
}
