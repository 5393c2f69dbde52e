#include <gnuradio/stcdma/exciser.h>

#include <algorithm>
#include <cmath>

namespace gr::stcdma {
namespace {

constexpr Index kGroups = 32;
// Multipath and a lone code's spectrum together stay under the first ratio.
constexpr float kPeakRatio = 50;
constexpr float kSkirtRatio = 3;

STCDMA_VECTORISED void apply_window(const cfloat* samples, const std::vector<float>& window,
                                    float keep, cfloat* out) {
    const float* in = floats(samples);
    float* parts = floats(out);
    const float* weights = window.data();
#pragma omp simd
    for (Index i = 0; i < length(window); ++i) parts[i] = keep * parts[i] + weights[i] * in[i];
}

}  // namespace

Exciser::Exciser(double occupancy)
    : window_(2 * kSize),
      samples_(kHop + kChunk),
      interference_(kHop + kChunk),
      spectra_(kTransforms * kSize),
      forward_(kSize, 1, Fft::Direction::kForward),
      inverse_(kSize, 1, Fft::Direction::kInverse) {
    require(occupancy > 0 && occupancy <= 1, "occupancy must be above 0 and at most 1");
    level_rank_ = static_cast<Index>(kGroups * (1 - occupancy / 4) - 0.01);
    // Applied twice, sine windows half a length apart add up to one.
    for (Index i = 0; i < 2 * kSize; ++i) {
        window_[i] = static_cast<float>(std::sin(kTwoPi / 2 * (i / 2 + 0.5) / kSize));
    }
}

void Exciser::analyse(Index transform, float* powers) {
    apply_window(&samples_[transform * kHop], window_, 0, forward_.input());
    forward_.run();
    const cfloat* spectrum = forward_.output();
    for (Index bin = 0; bin < kSize; ++bin) powers[bin] = power(spectrum[bin]);
}

float Exciser::in_band_level(const float* powers) const {
    constexpr Index kGroupBins = kSize / kGroups;
    float sums[kGroups] = {};
    for (Index i = 0; i < kGroupBins; ++i) {
        for (Index group = 0; group < kGroups; ++group)
            sums[group] += powers[group * kGroupBins + i];
    }
    std::nth_element(sums, sums + level_rank_, sums + kGroups);
    return sums[level_rank_] / kGroupBins;
}

bool Exciser::excise() {
    std::vector<float> powers(kTransforms * kSize);
    for (Index t = 0; t < kTransforms; ++t) {
        analyse(t, &powers[t * kSize]);
        std::copy_n(forward_.output(), kSize, &spectra_[t * kSize]);
    }
    bool found = false;
    for (Index t = 0; t < kTransforms; ++t) {
        // Three transforms smooth the estimate, yet follow an interferer that hops.
        const float* first = &powers[std::clamp<Index>(t - 1, 0, kTransforms - 3) * kSize];
        float smoothed[kSize];
        for (Index bin = 0; bin < kSize; ++bin) {
            smoothed[bin] = first[bin] + first[kSize + bin] + first[2 * kSize + bin];
        }
        const float level = in_band_level(smoothed);
        if (*std::max_element(smoothed, smoothed + kSize) <= kPeakRatio * level) continue;
        found = true;
        cfloat* cut = inverse_.input();
        std::fill_n(cut, kSize, cfloat{});
        for (const Index step : {Index{1}, kSize - 1}) {
            bool inside = false;
            for (Index i = 0, bin = 0; i < 2 * kSize; ++i, bin = (bin + step) % kSize) {
                inside = smoothed[bin] > (inside ? kSkirtRatio : kPeakRatio) * level;
                if (inside) cut[bin] = spectra_[t * kSize + bin] / float{kSize};
            }
        }
        inverse_.run();
        apply_window(inverse_.output(), window_, 1, &interference_[t * kHop]);
    }
    return found;
}

void Exciser::run(Index skipped, cfloat* output) {
    float powers[kSize];
    if (!busy_) analyse(kTransforms - 1, powers);
    if (busy_ || *std::max_element(powers, powers + kSize) > kPeakRatio * in_band_level(powers)) {
        busy_ = excise();
        for (Index i = 0; i < kChunk; ++i) samples_[i] -= interference_[i];
        std::copy_n(&interference_[kChunk], kHop, interference_.begin());
        std::fill_n(&interference_[kHop], kChunk, cfloat{});
    }
    std::copy_n(&samples_[skipped], kChunk - skipped, output);
    std::copy_n(&samples_[kChunk], kHop, samples_.begin());
}

}  // namespace gr::stcdma
