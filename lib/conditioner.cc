#include <gnuradio/stcdma/conditioner.h>

#include <algorithm>
#include <cmath>

namespace gr::stcdma {
namespace {

constexpr Index kChunk = Conditioner::kChunk;
constexpr Index kBlock = 128;
constexpr float kLargest = 1e35F;    // sums of a block stay finite
constexpr float kImpulseRatio = 10;  // eight standard deviations of Gaussian I or Q
constexpr float kGainRange = 1024;   // the gain holds still within this factor either way
constexpr float kDcMemoryChunks = 256;
constexpr float kDcStepRatio = 100;  // squared error of the mean, over its expected value

// Replaces what is not a number by `dc`, and returns the median block's mean of |I| and |Q|.
STCDMA_VECTORISED float sanitise(cfloat* chunk, cfloat dc) {
    float levels[kChunk / kBlock];
    for (Index block = 0; block < kChunk / kBlock; ++block) {
        float* parts = floats(chunk + block * kBlock);
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (Index i = 0; i < 2 * kBlock; ++i) {
            const float centre = i & 1 ? dc.imag() : dc.real();
            parts[i] = std::abs(parts[i]) < kLargest ? parts[i] : centre;
            sum += std::abs(parts[i] - centre);
        }
        levels[block] = sum / (2 * kBlock);
    }
    float* middle = levels + kChunk / kBlock / 2;
    std::nth_element(levels, middle, levels + kChunk / kBlock);
    return *middle;
}

struct Moments {
    cfloat mean;
    float power;
};

STCDMA_VECTORISED Moments centre_and_blank(const cfloat* chunk, cfloat dc, float limit, float gain,
                                           cfloat* out) {
    const float* in = floats(chunk);
    float* parts = floats(out);
    float sum_re = 0, sum_im = 0, energy = 0;
#pragma omp simd reduction(+ : sum_re, sum_im, energy)
    for (Index i = 0; i < kChunk; ++i) {
        const float re = in[2 * i] - dc.real(), im = in[2 * i + 1] - dc.imag();
        const float kept = std::max(std::abs(re), std::abs(im)) <= limit ? gain : 0;
        sum_re += parts[2 * i] = kept * re;
        sum_im += parts[2 * i + 1] = kept * im;
        energy += kept * re * (kept * re) + kept * im * (kept * im);
    }
    return {cfloat{sum_re, sum_im} / float{kChunk}, energy / kChunk};
}

STCDMA_VECTORISED void subtract(cfloat first, cfloat last, cfloat* chunk) {
    const cfloat slope = (last - first) / float{kChunk};
    for (int i = 0; i < kChunk; ++i) chunk[i] -= first + slope * static_cast<float>(i + 1);
}

}  // namespace

Conditioner::Conditioner(Index antennas, double occupancy) {
    require(antennas >= 1 && antennas <= 16, "antennas must be from 1 to 16");
    antennas_.resize(antennas);
    for (Antenna& antenna : antennas_) {
        antenna.filling.resize(kChunk);
        antenna.waiting.resize(kChunk);
        antenna.exciser = std::make_unique<Exciser>(occupancy);
    }
}

Index Conditioner::process(const cfloat* const* inputs, Index count, cfloat* const* outputs) {
    Index written = 0;
    for (Index read = 0; read < count;) {
        const Index taken = std::min(count - read, kChunk - filled_);
        for (Index a = 0; a < antennas(); ++a) {
            std::copy_n(inputs[a] + read, taken, &antennas_[a].filling[filled_]);
        }
        read += taken;
        filled_ = (filled_ + taken) % kChunk;
        if (filled_) break;

        for (Antenna& antenna : antennas_) {
            std::rotate(antenna.levels, antenna.levels + 1, antenna.levels + 3);
            antenna.levels[2] = sanitise(antenna.filling.data(), antenna.dc);
        }
        adjust_gain();
        // The first chunk only waits, and the exciser's first hop precedes the stream.
        const Index skipped = chunks_ == 0 ? kChunk : chunks_ == 1 ? Exciser::kHop : 0;
        for (Index a = 0; a < antennas(); ++a) {
            Antenna& antenna = antennas_[a];
            if (chunks_ > 0) {
                clean(antenna, antenna.exciser->input());
                antenna.exciser->run(skipped, outputs[a] + written);
            }
            antenna.waiting.swap(antenna.filling);
        }
        written += kChunk - skipped;
        ++chunks_;
    }
    return written;
}

void Conditioner::adjust_gain() {
    float level = 0;
    for (const Antenna& antenna : antennas_) {
        level = std::max(level, *std::max_element(antenna.levels, antenna.levels + 3));
    }
    if (level > 0 && (level * gain_ > kGainRange || level * gain_ < 1 / kGainRange)) {
        gain_ = std::ldexp(1.0F, std::min(-std::ilogb(level), 120));
    }
}

void Conditioner::clean(Antenna& antenna, cfloat* chunk) const {
    // The neighbours' levels count too, so that a signal's start or end is not taken for impulses.
    const float limit = kImpulseRatio * *std::max_element(antenna.levels, antenna.levels + 3);
    const Moments moments =
        centre_and_blank(antenna.waiting.data(), antenna.dc, limit, gain_, chunk);
    const float variance = moments.power - power(moments.mean);
    const bool stepped = power(moments.mean) * kChunk > kDcStepRatio * variance;
    antenna.dc_chunks = stepped ? 1 : std::min(antenna.dc_chunks + 1, kDcMemoryChunks);
    const cfloat correction = moments.mean / antenna.dc_chunks;
    // A step would not be DC, and with users 60 dB apart it could cost the weak one a bit.
    subtract(stepped ? correction : 0, correction, chunk);
    antenna.dc += correction / gain_;
}

}  // namespace gr::stcdma
