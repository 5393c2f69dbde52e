// A SoapySDR device that receives from one file and transmits into another. Its arguments:
//   serial=simulated  required, so that no test can match a real radio
//   air=PATH          interleaved cf32 samples to receive, or the file to transmit into
//   log=PATH          a line for each setting that is applied
//   clock=HZ          make only the rates that divide this, substituting the nearest
//   overflows=A:B     lose `lost` samples on reaching each of these
//   loop=1            play the file over and over, in real time
//   pps=1             a pulse per second is connected
// As driver=hackrf it has one channel, no clock and a HackRF's ranges.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <deque>
#include <fstream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <thread>

namespace {

using Sample = std::complex<float>;
using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;

constexpr size_t kPacketSamples = 4096;

void pause_us(double microseconds) {
    std::this_thread::sleep_for(std::chrono::duration<double, std::micro>(microseconds));
}

class SimulatedRadio : public SoapySDR::Device {
public:
    explicit SimulatedRadio(const Kwargs& arguments)
        : arguments_(arguments), is_hackrf_(argument("driver") == "hackrf"), log_(argument("log")) {
        std::istringstream list(argument("overflows"));
        for (std::string at; std::getline(list, at, ':');) overflows_.push_back(std::stoull(at));
        log_.precision(15);
    }

    size_t getNumChannels(int) const override { return is_hackrf_ ? 1 : 2; }

    RangeList getSampleRateRange(int, size_t) const override {
        return {is_hackrf_ ? Range(1e6, 20e6) : Range(200e3, 30.72e6)};
    }
    void setSampleRate(int, size_t channel, double rate) override {
        const double clock = std::atof(argument("clock").c_str());
        rate_ = clock > 0 ? clock / std::round(clock / rate) : rate;
        note("rate", channel, rate_);
    }
    double getSampleRate(int, size_t) const override { return rate_; }

    RangeList getBandwidthRange(int, size_t) const override {
        return {Range(1.75e6, 1.75e6), Range(2.5e6, 2.5e6), Range(5e6, 5e6), Range(28e6, 28e6)};
    }
    void setBandwidth(int, size_t channel, double hz) override { note("bandwidth", channel, hz); }

    Names listFrequencies(int, size_t) const override {
        return is_hackrf_ ? Names{"RF"} : Names{"RF", "BB"};
    }
    RangeList getFrequencyRange(int, size_t, const std::string& part) const override {
        return {part == "RF" ? Range(70e6, 6e9) : Range(-15e6, 15e6)};
    }
    void setFrequency(int, size_t channel, const std::string& part, double hz,
                      const Kwargs&) override {
        note(part, channel, values_[part] = hz);
    }
    double getFrequency(int, size_t, const std::string& part) const override {
        return values_[part];
    }

    Names listGains(int direction, size_t) const override {
        if (!is_hackrf_) return {"PGA"};
        return direction == SOAPY_SDR_RX ? Names{"LNA", "AMP", "VGA"} : Names{"VGA", "AMP"};
    }
    Range getGainRange(int direction, size_t, const std::string& stage) const override {
        const double vga = direction == SOAPY_SDR_RX ? 62 : 47;
        return {0, stage == "AMP" ? 14 : stage == "LNA" ? 40 : stage == "VGA" ? vga : 76};
    }
    void setGain(int, size_t channel, const std::string& stage, double db) override {
        note(stage, channel, values_[stage] = db);
    }
    double getGain(int, size_t, const std::string& stage) const override { return values_[stage]; }

    Names listAntennas(int, size_t) const override { return {"TX/RX", "RX2"}; }
    void setAntenna(int, size_t channel, const std::string& port) override {
        note("port", channel, port);
    }

    Names listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(const std::string& source) override { note("clock_source", 0, source); }
    Names listTimeSources() const override { return {"internal", "external"}; }
    void setTimeSource(const std::string& source) override { note("time_source", 0, source); }
    bool hasHardwareTime(const std::string&) const override { return !is_hackrf_; }
    void setHardwareTime(long long ns, const std::string& what) override {
        note(what == "PPS" ? "time_at_pps" : "time", 0, ns * 1e-9);
    }
    long long getHardwareTime(const std::string& what) const override {
        using namespace std::chrono;
        const auto now = duration_cast<seconds>(system_clock::now().time_since_epoch());
        return what == "PPS" && !argument("pps").empty() ? nanoseconds(now).count() : 0;
    }

    Stream* setupStream(int direction, const std::string&, const std::vector<size_t>& channels,
                        const Kwargs&) override {
        channels_ = std::max<size_t>(channels.size(), 1);
        const auto mode = direction == SOAPY_SDR_RX ? std::ios::in : std::ios::out;
        air_.open(argument("air"), mode | std::ios::binary);
        return reinterpret_cast<Stream*>(this);
    }
    size_t getStreamMTU(Stream*) const override { return kPacketSamples; }
    int activateStream(Stream*, int, long long, size_t) override {
        is_active_ = true;
        return 0;
    }
    int deactivateStream(Stream*, int, long long) override {
        is_active_ = false;
        return 0;
    }

    // The file plays as fast as it is read, so that a slow machine loses nothing; silence follows.
    int readStream(Stream*, void* const* buffers, size_t count, int& flags, long long& ns,
                   long) override {
        if (!is_active_) {  // gr-uhd drains a stream until it times out
            pause_us(1000);
            return SOAPY_SDR_TIMEOUT;
        }
        if (!overflows_.empty() && position_ >= overflows_.front()) {
            const size_t lost = std::stoull(argument("lost"));
            overflows_.pop_front();
            air_.ignore(lost * channels_ * sizeof(Sample));
            position_ += lost;
            return SOAPY_SDR_OVERFLOW;
        }
        count = std::min(count, kPacketSamples);
        if (!overflows_.empty()) count = std::min(count, overflows_.front() - position_);
        std::vector<Sample> samples(count * channels_);
        air_.read(reinterpret_cast<char*>(samples.data()), samples.size() * sizeof(Sample));
        const bool loops = !argument("loop").empty();
        if (loops || !air_) pause_us(1e6 * count / rate_);
        if (loops && !air_) {
            air_.clear();
            air_.seekg(0);
        }
        for (size_t i = 0; i < samples.size(); ++i)
            static_cast<Sample*>(buffers[i % channels_])[i / channels_] = samples[i];
        flags = is_hackrf_ ? 0 : SOAPY_SDR_HAS_TIME;
        ns = std::llround(1e9 * position_ / rate_);
        position_ += count;
        return count;
    }

    int writeStream(Stream*, const void* const* buffers, size_t count, int& flags, long long ns,
                    long) override {
        if (!buffers[0])  // gr-uhd opens and closes a burst with an empty packet
            return count;
        if (position_ == 0 && (flags & SOAPY_SDR_HAS_TIME)) note("first_sample_time", 0, ns * 1e-9);
        std::vector<Sample> samples(count * channels_);
        for (size_t i = 0; i < samples.size(); ++i)
            samples[i] = static_cast<const Sample*>(buffers[i % channels_])[i / channels_];
        air_.write(reinterpret_cast<char*>(samples.data()), samples.size() * sizeof(Sample))
            .flush();
        position_ += count;
        return count;
    }

    int readStreamStatus(Stream*, size_t&, int&, long long&, long timeout_us) override {
        pause_us(timeout_us);
        return SOAPY_SDR_TIMEOUT;
    }

private:
    std::string argument(const std::string& name) const {
        const auto found = arguments_.find(name);
        return found == arguments_.end() ? "" : found->second;
    }

    template <typename Value>
    void note(const std::string& name, size_t channel, const Value& value) {
        log_ << name << ' ' << channel << ' ' << value << std::endl;
    }

    Kwargs arguments_;
    bool is_hackrf_;
    std::ofstream log_;
    std::fstream air_;
    mutable std::map<std::string, double> values_;
    std::deque<size_t> overflows_;
    std::atomic<bool> is_active_{false};
    double rate_ = 1e6;
    size_t channels_ = 1;
    size_t position_ = 0;
};

SoapySDR::KwargsList find(const Kwargs& arguments) {
    const auto serial = arguments.find("serial");
    if (serial == arguments.end() || serial->second != "simulated") return {};
    return {arguments};
}

SoapySDR::Device* make(const Kwargs& arguments) {
    if (find(arguments).empty()) throw std::runtime_error("no device matches");
    return new SimulatedRadio(arguments);
}

const SoapySDR::Registry generic("simulated", find, make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry hackrf("hackrf", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
