#include <gnuradio/stcdma/carrier_search.h>
#include <gnuradio/stcdma/phase_tracking.h>
#include <gnuradio/stcdma/space_time_em.h>
#include <gnuradio/stcdma/uplink_sync.h>

#include <optional>

#include "arrays.h"

using namespace gr::stcdma;

namespace {

// The last axis gives the columns, and all the others the rows.
template <typename T>
View<T> checked_view(const Array<T>& array, const char* name, std::vector<Index> shape) {
    check_shape(array, name, shape);
    Index rows = 1;
    for (Index i = 0; i + 1 < array.ndim(); ++i) rows *= array.shape(i);
    return {array.data(), rows, array.shape(array.ndim() - 1)};
}

template <typename Function>
auto without_gil(Function function) {
    py::gil_scoped_release released;
    return function();
}

py::tuple fit_carriers(const Array<cdouble>& subspace, const Array<cdouble>& bases,
                       const std::vector<std::vector<double>>& starts, Index max_steps,
                       double tolerance) {
    const auto span = checked_view(subspace, "subspace", {kAny, kAny});
    const Index users = length(starts);
    const auto stacked = checked_view(bases, "bases", {users, kAny, kAny});
    const Index rows = bases.shape(1);
    std::vector<double> offsets, misfits;
    std::vector<cdouble> signatures;
    without_gil([&] {
        for (Index k = 0; k < users; ++k) {
            const auto fit =
                fit_carrier(span, stacked.block(k * rows, rows), starts[k], max_steps, tolerance);
            offsets.push_back(fit.offset);
            misfits.push_back(fit.misfit);
            signatures.insert(signatures.end(), fit.signature.begin(), fit.signature.end());
        }
    });
    return py::make_tuple(to_array(offsets, {users}), to_array(misfits, {users}),
                          to_array(signatures, {users, span.rows}));
}

Array<double> find_rotations(Guarded<RotationFinder>& finder, const Array<cfloat>& branches,
                             const Array<cfloat>& pilots, std::vector<double> steps) {
    const Index users = length(steps);
    const auto values = checked_view(branches, "branches", {users, kAny, finder.symbols()});
    const Index count = branches.shape(1);
    const auto known = checked_view(pilots, "pilots", {users, count, finder.symbols()});
    {
        const Exclusive exclusive(finder);
        for (Index k = 0; k < users; ++k) {
            steps[k] = finder.find(values.block(k * count, count), known.block(k * count, count),
                                   steps[k]);
        }
    }
    return to_array(steps, {users});
}

py::tuple track_phases(Guarded<PhaseLoop>& loop, const Array<cfloat>& outputs,
                       const Array<cfloat>& pilots, const Array<cfloat>& coordinates,
                       std::vector<double> steps) {
    const Index users = length(steps), count = loop.symbols();
    const auto starts = checked_view(outputs, "outputs", {users, count});
    const auto known = checked_view(pilots, "pilots", {users, count});
    const auto span = checked_view(coordinates, "coordinates", {kAny, count});
    std::vector<cfloat> symbols;
    std::vector<float> variances, agreements;
    {
        const Exclusive exclusive(loop);
        for (Index k = 0; k < users; ++k) {
            const TrackedSymbols user = loop.track(starts.row(k), known.row(k), span, steps[k]);
            symbols.insert(symbols.end(), user.symbols.begin(), user.symbols.end());
            variances.insert(variances.end(), user.variances.begin(), user.variances.end());
            steps[k] = user.step;
            agreements.push_back(user.pilot_agreement);
        }
    }
    return py::make_tuple(to_array(symbols, {users, count}), to_array(variances, {users, count}),
                          to_array(steps, {users}), to_array(agreements, {users}));
}

py::tuple detect(const Array<cdouble>& matched, const Array<cdouble>& correlation,
                 const Array<double>& training, const std::vector<double>& variances,
                 const std::vector<double>& steps, double noise, Index iterations,
                 EmWeights weights, const std::optional<Array<cdouble>>& known_channels) {
    const Index size = 2 * length(variances);
    const auto outputs = checked_view(matched, "matched", {kAny, size, kAny});
    const Index antennas = matched.shape(0), codewords = outputs.columns;
    require(steps.size() == variances.size(), "give a step for each variance");
    if (known_channels) check_shape(*known_channels, "known_channels", {antennas, size});
    const EmProblem problem{outputs,
                            checked_view(correlation, "correlation", {size, size}),
                            checked_view(training, "training", {size, codewords}),
                            variances,
                            steps,
                            noise,
                            known_channels ? known_channels->data() : nullptr};
    const auto result = without_gil([&] { return detect_jointly(problem, iterations, weights); });
    return py::make_tuple(to_array(result.channels.values, {antennas, size}),
                          to_array(result.bits.values, {size, codewords}),
                          to_array(result.soft_bits.values, {size, codewords}));
}

UplinkSurvey make_survey(const Array<float>& code_products, const Array<cfloat>& sync_words,
                         std::vector<double> carriers) {
    const Index period = checked_view(code_products, "code_products", {kAny, kAny, kAny}).columns;
    const Index users = code_products.shape(0);
    check_shape(code_products, "code_products", {users, period, period});
    return {code_products.data(), users, period,
            checked_view(sync_words, "sync_words", {users, kAny, kAny}), std::move(carriers)};
}

std::vector<Finger> find_fingers(const UplinkSurvey& survey, const Array<cfloat>& chips,
                                 Index delays) {
    const auto rows = checked_view(chips, "chips", {kAny, kAny});
    return without_gil([&] { return survey.fingers(rows, delays); });
}

Array<double> score_sync(const UplinkSurvey& survey, const Array<cfloat>& chips,
                         const std::vector<Finger>& fingers, Index periods) {
    const auto rows = checked_view(chips, "chips", {kAny, kAny});
    return to_array(without_gil([&] { return survey.sync_scores(rows, fingers, periods); }),
                    {periods});
}

py::tuple misalignment(const Array<cfloat>& chips, Index first, Index periods,
                       const Array<cfloat>& null_basis, const std::vector<float>& pulse_slope) {
    const auto rows = checked_view(chips, "chips", {kAny, kAny});
    const auto basis = checked_view(null_basis, "null_basis", {kAny, kAny});
    const auto step =
        without_gil([&] { return measure_misalignment(rows, first, periods, basis, pulse_slope); });
    return py::make_tuple(step.delay, step.drift, step.carrier, step.significance);
}

Array<cfloat> without_echoes(const Array<cfloat>& chips, Index first, Index periods,
                             const Array<cfloat>& null_basis, Index reach) {
    const auto rows = checked_view(chips, "chips", {kAny, kAny});
    const auto basis = checked_view(null_basis, "null_basis", {kAny, kAny});
    const auto cleaned =
        without_gil([&] { return cancel_echoes(rows, first, periods, basis, reach); });
    return to_array(cleaned.values, {cleaned.rows, cleaned.columns});
}

}  // namespace

PYBIND11_MODULE(uplink, module) {
    py::class_<Finger>(module, "Finger")
        .def_readonly("user", &Finger::user)
        .def_readonly("delay", &Finger::delay)
        .def_readonly("carrier", &Finger::carrier)
        .def_readonly("strength", &Finger::strength);
    py::class_<UplinkSurvey>(module, "Survey")
        .def(py::init(&make_survey), "code_products"_a, "sync_words"_a, "carriers"_a)
        .def("fingers", &find_fingers, "chips"_a, "delays"_a)
        .def("sync_scores", &score_sync, "chips"_a, "fingers"_a, "periods"_a);
    module.def("misalignment", &misalignment, "chips"_a, "first"_a, "periods"_a, "null_basis"_a,
               "pulse_slope"_a);
    module.def("cancel_echoes", &without_echoes, "chips"_a, "first"_a, "periods"_a, "null_basis"_a,
               "reach"_a);

    module.def("fit_carriers", &fit_carriers, "subspace"_a, "bases"_a, "starts"_a, "max_steps"_a,
               "tolerance"_a);
    py::class_<Guarded<RotationFinder>>(module, "RotationFinder")
        .def(py::init<Index, Index>(), "symbols"_a, "symmetry"_a)
        .def("find", &find_rotations, "branches"_a, "pilots"_a, "expected_steps"_a);
    py::class_<Guarded<PhaseLoop>>(module, "PhaseLoop")
        .def(py::init<Index, std::vector<cfloat>, Index>(), "symbols"_a, "points"_a, "symmetry"_a)
        .def("track", &track_phases, "outputs"_a, "pilots"_a, "coordinates"_a, "expected_steps"_a);

    py::enum_<EmWeights>(module, "EmWeights")
        .value("equal", EmWeights::kEqual)
        .value("optimised", EmWeights::kOptimised)
        .value("unit", EmWeights::kUnit);
    module.def("optimised_weights", &optimised_weights, "variances"_a, "gains"_a, "noise"_a);
    module.def("detect_jointly", &detect, "matched"_a, "correlation"_a, "training"_a, "variances"_a,
               "steps"_a, "noise"_a, "iterations"_a, "weights"_a, "known_channels"_a);
}
