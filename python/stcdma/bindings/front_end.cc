#include <gnuradio/stcdma/conditioner.h>
#include <gnuradio/stcdma/correlator.h>
#include <gnuradio/stcdma/demodulators.h>
#include <gnuradio/stcdma/sync_comparison.h>

#include <cmath>

#include "arrays.h"

using namespace gr::stcdma;

namespace {

using Rows = std::vector<Array<cfloat>>;
constexpr Index kMaxOutputs = Index{1} << 24;

// Samples come as one array an antenna, so that rows of a larger buffer need no copy.
std::vector<Signal> signals(const Rows& samples, double offset, double phase) {
    require(std::isfinite(offset) && std::isfinite(phase), "offset and phase must be finite");
    std::vector<Signal> listed;
    for (const auto& row : samples) {
        check_shape(row, "an antenna's samples", {kAny});
        listed.push_back({row.data(), row.size(), offset, phase});
    }
    return listed;
}

void check_timing(double start, double step, Index count) {
    require(std::abs(start) < 1e15 && step > 0 && step <= 8192, "start or step out of range");
    require(count >= 0 && count <= kMaxOutputs, "count out of range");
}

Index condition(Guarded<Conditioner>& conditioner, const Rows& samples, Array<cfloat> buffer,
                Index position) {
    require(length(samples) == conditioner.antennas(), "need one array for each antenna");
    check_shape(buffer, "buffer", {conditioner.antennas(), kAny});
    const Index count = samples[0].size();
    require(position >= 0 && position <= buffer.shape(1) - count - Conditioner::kChunk,
            "the buffer has too little room");
    std::vector<const cfloat*> inputs;
    std::vector<cfloat*> outputs;
    for (const auto& row : samples) {
        check_shape(row, "an antenna's samples", {count});
        outputs.push_back(buffer.mutable_data(length(inputs), position));
        inputs.push_back(row.data());
    }
    const Exclusive exclusive(conditioner);
    return conditioner.process(inputs.data(), count, outputs.data());
}

Array<cfloat> demodulate(Guarded<OfdmDemodulator>& ofdm, const Rows& samples, double start,
                         double step, Index symbols, double offset, double phase) {
    check_timing(start, step, symbols);
    const std::vector<Signal> antennas = signals(samples, offset, phase);
    const Index width = length(antennas) * ofdm.carriers();
    auto slots = empty_array<cfloat>({symbols, width});
    cfloat* out = slots.mutable_data();
    const Exclusive exclusive(ofdm);
    for (Index a = 0; a < length(antennas); ++a) {
        ofdm.demodulate(antennas[a], start, step, symbols, out + a * ofdm.carriers(), width);
    }
    return slots;
}

Array<cfloat> sample(const ChipSampler& sampler, const Rows& samples, double start, double step,
                     Index count, double offset, double phase) {
    check_timing(start, step, count);
    const std::vector<Signal> antennas = signals(samples, offset, phase);
    auto chips = empty_array<cfloat>({length(antennas), count});
    cfloat* out = chips.mutable_data();
    py::gil_scoped_release released;
    for (Index a = 0; a < length(antennas); ++a) {
        sampler.sample(antennas[a], start, step, count, out + a * count);
    }
    return chips;
}

Array<cfloat> respond(Guarded<Correlator>& correlator, const Rows& samples, double start,
                      double offset, double phase) {
    check_timing(start, 1, 0);
    const std::vector<Signal> antennas = signals(samples, offset, phase);
    auto responses =
        empty_array<cfloat>({length(antennas), correlator.templates(), correlator.lags()});
    cfloat* out = responses.mutable_data();
    const auto lock = briefly(correlator);
    for (const Signal& signal : antennas) {
        correlator.respond(signal, start, out);
        out += correlator.templates() * correlator.lags();
    }
    return responses;
}

Array<float> powers(Guarded<Correlator>& correlator, const Rows& samples, Index start,
                    Index bin_lags, Index bin_count) {
    check_timing(static_cast<double>(start), 1, bin_count);
    const std::vector<Signal> antennas = signals(samples, 0, 0);
    auto bins = empty_array<float>({bin_count});
    float* out = bins.mutable_data();
    std::fill_n(out, bin_count, 0.0F);
    const Exclusive exclusive(correlator);
    for (const Signal& signal : antennas) {
        correlator.add_powers(signal, start, bin_lags, bin_count, out);
    }
    return bins;
}

DelayWindow delay_window(const Array<cfloat>& response, const Array<double>& expected, Index first,
                         Index last) {
    check_shape(response, "response", {kAny, kAny});
    check_shape(expected, "expected", {response.shape(1)});
    require(response.size() > 0 && first >= 0 && first < last && last < response.shape(1),
            "the delay window must lie inside the response");
    return {response.shape(0), response.shape(1), first, last};
}

py::tuple presence(const Array<cfloat>& response, const Array<double>& expected, Index first,
                   Index last) {
    const DelayWindow window = delay_window(response, expected, first, last);
    auto profile = empty_array<double>({window.lags});
    const double ratio =
        sync_presence(window, response.data(), expected.data(), profile.mutable_data());
    return py::make_tuple(ratio, profile);
}

py::tuple change(const Array<cfloat>& previous, const Array<cfloat>& response,
                 const Array<double>& expected, Index first, Index last) {
    const DelayWindow window = delay_window(response, expected, first, last);
    check_shape(previous, "previous", {window.paths, window.lags});
    const auto found = response_change(window, previous.data(), response.data(), expected.data());
    return py::make_tuple(found.delay_samples, found.phase_cycles, found.coherence);
}

}  // namespace

PYBIND11_MODULE(front_end, module) {
    module.attr("CHUNK_SAMPLES") = Conditioner::kChunk;
    module.attr("MAX_LAG_SAMPLES") = Conditioner::kMaxLag;
    module.def("sync_presence", &presence, "response"_a, "expected"_a, "first"_a, "last"_a);
    module.def("response_change", &change, "previous"_a, "response"_a, "expected"_a, "first"_a,
               "last"_a);
    py::class_<Guarded<Conditioner>>(module, "Conditioner")
        .def(py::init<Index, double>(), "antennas"_a, "occupancy"_a)
        .def("process", &condition, "samples"_a, "buffer"_a.noconvert(), "position"_a);
    py::class_<Guarded<OfdmDemodulator>>(module, "OfdmDemodulator")
        .def(py::init<Index, std::vector<Index>>(), "fft_size"_a, "carriers"_a)
        .def("demodulate", &demodulate, "samples"_a, "start"_a, "step"_a, "symbols"_a, "offset"_a,
             "phase"_a);
    py::class_<ChipSampler>(module, "ChipSampler")
        .def(py::init([](const Array<float>& pulses) {
                 check_shape(pulses, "pulses", {kAny, kAny});
                 return ChipSampler(pulses.data(), pulses.shape(0), pulses.shape(1));
             }),
             "pulses"_a)
        .def("sample", &sample, "samples"_a, "start"_a, "step"_a, "count"_a, "offset"_a, "phase"_a);
    py::class_<Guarded<Correlator>>(module, "Correlator")
        .def(py::init([](const Array<cfloat>& templates, Index lags) {
                 check_shape(templates, "templates", {kAny, kAny});
                 return std::make_unique<Guarded<Correlator>>(templates.data(), templates.shape(0),
                                                              templates.shape(1), lags);
             }),
             "templates"_a, "lags"_a)
        .def("respond", &respond, "samples"_a, "start"_a, "offset"_a, "phase"_a)
        .def("powers", &powers, "samples"_a, "start"_a, "bin_lags"_a, "bin_count"_a);
}
