// The master equation in koopcore._core. One call owns each object, so none is shared by threads.
#include "koopcore/master.hpp"

#include <array>

#include "binding.hpp"

namespace koopcore::binding {
namespace {

using Indices = py::array_t<std::int32_t, py::array::c_style | py::array::forcecast>;

template <class Values>
auto to_vector(const Values& values) {
  return std::vector<typename Values::value_type>(values.data(), values.data() + values.size());
}

std::unique_ptr<MasterEquation> make_equation(const Array& changes, const Program& rates) {
  return std::make_unique<MasterEquation>(
      Network{static_cast<std::size_t>(changes.shape(1)), to_vector(changes), rates});
}

void seed(MasterEquation& equation, const Array& states, const Array& mass, const Blend& blend,
          const Limits& limits) {
  const std::vector<double> given[] = {to_vector(states), to_vector(mass)};
  released(limits,
           [&](const Controls& controls) { equation.seed(given[0], given[1], blend, controls); });
}

void set_rates(MasterEquation& equation, const Blend& blend, const Limits& limits) {
  released(limits, [&](const Controls& controls) { equation.set_rates(blend, controls); });
}

// The numbers are the members of a Stretch, in order.
py::tuple advance(MasterEquation& equation, const std::array<double, 7>& numbers,
                  const Limits& limits) {
  const auto [duration, allowed, horizon, products, stiff_work, work, states] = numbers;
  const auto most = static_cast<std::size_t>(std::clamp(states, 0.0, 1e9));
  const Stretch stretch{duration, allowed, horizon, products, stiff_work, work, most};
  const Passage done = released(
      limits, [&](const Controls& controls) { return equation.advance(stretch, controls); });
  return py::make_tuple(static_cast<int>(done.ending), done.elapsed, done.lost, done.earned,
                        done.earned_size, done.products);
}

void grow(MasterEquation& equation, const Array& flux, std::size_t count, const Limits& limits) {
  const std::vector<double> given = to_vector(flux);
  released(limits, [&](const Controls& controls) { equation.grow(given, count, controls); });
}

py::tuple snapshot(const MasterEquation& equation, bool with_edges) {
  const Snapshot found = equation.snapshot(with_edges);
  const std::size_t size = found.mass.size();
  const std::size_t variables = equation.network().variables;
  const std::size_t channels = with_edges ? equation.network().changes.size() / variables : 0;
  return py::make_tuple(to_array(found.states, {size, variables}), to_array(found.mass, {size}),
                        to_array(found.is_live, {size}).attr("astype")("bool"),
                        to_array(found.removal, {size}), to_array(found.earning, {size}),
                        to_array(found.targets, {size, channels}),
                        to_array(found.rates, {size, channels}));
}

ChainFactors make_factors(const Indices& first, const Indices& targets, const Array& rates,
                          const Array& leaving, const Array& places, double most_work,
                          const Limits& limits) {
  const Chain chain{to_vector(first), to_vector(targets), to_vector(rates), to_vector(leaving),
                    to_vector(places)};
  return released(
      limits, [&](const Controls& controls) { return ChainFactors(chain, most_work, controls); });
}

template <void (ChainFactors::*kSolve)(double*) const>
Array solve(const ChainFactors& factors, const Array& given) {
  if (static_cast<std::size_t>(given.size()) != factors.size()) {
    throw std::invalid_argument("an array does not fit the chain");
  }
  Array result(given.size(), given.data());
  double* values = result.mutable_data();
  {
    const py::gil_scoped_release no_gil;
    (factors.*kSolve)(values);
  }
  return result;
}

void translate(std::exception_ptr thrown) {  // NOLINT(performance-unnecessary-value-param)
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const InvalidState& error) {
    py::set_error(py::module_::import("koopcore._core").attr("InvalidState"),
                  py::make_tuple(error.state, error.time));
  }
}

}  // namespace

void bind_master(py::module_& module) {
  const py::exception<InvalidState> registered(module, "InvalidState");
  py::register_local_exception_translator(translate);
  py::class_<MasterEquation>(module, "MasterEquation")
      .def(py::init(&make_equation))
      .def("seed", &seed)
      .def("set_rates", &set_rates)
      .def("advance", &advance)
      .def("size", &MasterEquation::size)
      .def("grow", &grow)
      .def("snapshot", &snapshot)
      .def("box", [](const MasterEquation& equation) {
        return to_array(equation.box(), {2, equation.network().variables});
      });
  py::class_<ChainFactors>(module, "ChainFactors")
      .def(py::init(&make_factors))
      .def("forward", &solve<&ChainFactors::forward>)
      .def("backward", &solve<&ChainFactors::backward>);
}

}  // namespace koopcore::binding
