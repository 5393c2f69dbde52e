#include <gnuradio/stcdma/joint_detector.h>

#include <optional>

#include "arrays.h"

using namespace gr::stcdma;

namespace {

using Detector = Guarded<JointDetector>;

std::unique_ptr<Detector> make(const Array<cfloat>& basis, Index lead_slots, Index antennas,
                               const Array<cfloat>& constellation, const Array<cfloat>& pilots,
                               Index period_blocks, Index cancellations,
                               std::vector<Index> wanted_users) {
    check_shape(basis, "basis", {kAny, 2, kAny, kAny, kAny});
    check_shape(pilots, "pilots", {basis.shape(0), kAny});
    check_shape(constellation, "constellation", {kAny});
    require(antennas <= 16 && pilots.shape(1) % 2 == 0, "over 16 antennas, or half a block");
    require(period_blocks >= 0 && period_blocks <= 1 << 20, "period_blocks out of range");
    SignatureModel model{basis.shape(0), basis.shape(2), lead_slots,      basis.shape(3),
                         basis.shape(4), antennas,       to_vector(basis)};
    Link link{std::move(model), to_vector(constellation), pilots.shape(1) / 2,
              period_blocks,    to_vector(pilots),        cancellations};
    return std::make_unique<Detector>(std::move(link), std::move(wanted_users));
}

std::vector<Index> frame_shape(const Detector& detector) {
    return {2 * detector.link().frame_blocks, detector.link().model.slot_size()};
}

std::vector<Index> channel_shape(const Detector& detector) {
    return {2, detector.link().model.antennas, detector.link().model.taps};
}

void start(Detector& detector, const Array<cfloat>& slots, const Array<cfloat>& channel,
           double radians_per_block) {
    check_shape(slots, "slots", frame_shape(detector));
    check_shape(channel, "channel", channel_shape(detector));
    const Exclusive exclusive(detector);
    detector.start(slots.data(), channel.data(), radians_per_block);
}

py::tuple detect(Detector& detector, const Array<cfloat>& slots,
                 std::optional<Array<cfloat>> residual) {
    if (residual) check_shape(*residual, "residual", frame_shape(detector));
    cfloat* unexplained = residual ? residual->mutable_data() : nullptr;
    check_shape(slots, "slots", frame_shape(detector));
    auto symbols = empty_array<cfloat>({detector.wanted(), slots.shape(0)});
    auto variances = empty_array<float>({detector.wanted(), slots.shape(0)});
    float match = 0;
    {
        const Exclusive exclusive(detector);
        match = detector.detect(slots.data(), symbols.mutable_data(), variances.mutable_data(),
                                unexplained);
    }
    return py::make_tuple(symbols, variances, match);
}

void set_whitener(Detector& detector, const std::optional<Array<cfloat>>& whitener) {
    const Index size = detector.link().model.slot_size();
    if (whitener) check_shape(*whitener, "whitener", {size, size});
    const Exclusive exclusive(detector);
    detector.set_whitener(whitener ? to_vector(*whitener) : std::vector<cfloat>());
}

py::tuple cell(Detector& detector) {
    const auto lock = briefly(detector);
    const Cell& now = detector.cell();
    return py::make_tuple(to_array(now.channel, channel_shape(detector)),
                          to_array(now.amplitudes, {length(now.amplitudes)}), now.noise_power);
}

}  // namespace

PYBIND11_MODULE(detection, module) {
    py::class_<Detector>(module, "JointDetector")
        .def(py::init(&make), "basis"_a, "lead_slots"_a, "antennas"_a, "constellation"_a,
             "pilots"_a, "period_blocks"_a, "cancellations"_a, "wanted_users"_a)
        .def("start", &start, "slots"_a, "channel"_a, "radians_per_block"_a)
        .def("detect", &detect, "slots"_a, "residual"_a.noconvert() = py::none())
        .def("set_whitener", &set_whitener, "whitener"_a)
        .def("cell", &cell);
}
