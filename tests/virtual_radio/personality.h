// What tells one virtual radio from another, and how it is set. README.md here lists the
// device arguments.
#pragma once

#include <SoapySDR/Types.hpp>
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <fstream>
#include <map>
#include <sstream>
#include <string>
#include <thread>
#include <vector>

inline double now_s() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }

enum class Model { HACKRF, B2XX, N2XX, X3XX, RTLSDR, PLUTO, LIME, SDRPLAY, AIRSPY, BLADERF, GENERIC };

struct GainElement {
    std::string name;
    SoapySDR::Range range;
    // Where the radio's levels are the nominal ones.
    double usual;
    // Negative for a reduction.
    double db_per_unit = 1;
};

struct Personality {
    Model model;
    SoapySDR::Kwargs args;
    double opened_s = now_s();

    double number(const std::string &key, double otherwise) const { return args.count(key) ? std::stod(args.at(key)) : otherwise; }
    std::string text(const std::string &key) const { return args.count(key) ? args.at(key) : ""; }
    bool is_usrp() const { return model == Model::B2XX || model == Model::N2XX || model == Model::X3XX; }
    bool is_hackrf() const { return model == Model::HACKRF; }
    bool has_8_bits() const { return is_hackrf() || model == Model::RTLSDR; }
    bool has_timestamps() const { return is_usrp() || model == Model::LIME || model == Model::BLADERF; }
    bool has_one_rate() const { return model == Model::PLUTO || model == Model::BLADERF; }
    bool has_real_levels() const { return args.count("attenuation"); }
    bool can_send() const { return model != Model::RTLSDR && model != Model::SDRPLAY && model != Model::AIRSPY; }
    int channels() const { return model == Model::B2XX || model == Model::X3XX || model == Model::BLADERF || (model == Model::LIME && !number("mini", 0)) ? 2 : 1; }
    bool is_patient() const { return number("patient", 0) != 0; }
    // A patient radio's time stands still while it waits.
    bool has_hardware_time() const { return is_usrp() && !is_patient(); }
    long long hardware_ns(double host_s) const { return std::llround(1e9 * (host_s - opened_s) * speed()); }
    double host_s(long long hardware_ns) const { return opened_s + 1e-9 * hardware_ns / speed(); }
    double speed() const { return 1 + 1e-6 * number("ppm", 0); }
    int64_t mtu() const { return has_8_bits() ? 131072 : model == Model::N2XX ? 363 : has_one_rate() ? 4096 : 2040; }

    // What the driver and the radio hold between them. A B2xx has only its USB frames.
    int64_t queue_samples(bool transmits, int buffers, int64_t buffer_length) const {
        if (model == Model::B2XX) return mtu() * std::min(number(transmits ? "num_send_frames" : "num_recv_frames", 16), 1000.0);
        if (model == Model::LIME) return buffer_length > 0 ? std::max(buffer_length, 4 * mtu()) : 1 << 22;
        // libiio keeps four buffers at each end of the USB link.
        if (model == Model::PLUTO && transmits) return 8 * mtu();
        if (model == Model::BLADERF) return (buffers > 0 ? buffers : 32) * mtu();
        // libhackrf holds four more buffers behind SoapyHackRF's.
        return has_8_bits() ? ((buffers > 0 ? buffers : 15) + (is_hackrf() ? 4 : 0)) * mtu() : 1 << 20;
    }

    // The samples that are lost for each one that the bus carries.
    double bus_shortfall(bool transmits, double rate_hz) const {
        const double usual_msps = model != Model::PLUTO ? 1e6 : transmits ? 5.5 : 6.5;
        return std::max(0.0, 1e-6 * rate_hz / number("bus_msps", usual_msps) - 1);
    }

    template <class Value> void log(const std::string &key, Value value) const {
        std::ostringstream line;
        line.precision(12);
        line << key << '=' << value << '\n';
        std::ofstream(text("log"), std::ios::app) << line.str();
    }

    // These drivers write a letter straight to standard error.
    void indicate(char fault) const {
        if (is_usrp() || has_8_bits()) std::fputc(fault, stderr);
    }

    double coerce_rate(double rate_hz) const {
        const auto divide = [&](double clock_hz, double least) { return clock_hz / std::clamp(std::round(clock_hz / rate_hz), least, 512.0); };
        const std::map<double, double> b2xx_errors_hz{{15.36e6, 0.012}, {23.04e6, 0.168}, {30.72e6, 0.024}};
        if (model == Model::B2XX && args.count("master_clock_rate")) rate_hz = divide(number("master_clock_rate", 0), 1);
        if (model == Model::B2XX && b2xx_errors_hz.count(rate_hz)) return rate_hz + b2xx_errors_hz.at(rate_hz);
        if (model == Model::N2XX) return divide(100e6, 4);
        if (model == Model::X3XX) return divide(number("master_clock_rate", 200e6), 1);
        if (model == Model::GENERIC) return rate_hz <= 6e6 ? 6e6 : 10e6;
        return rate_hz;
    }

    std::vector<GainElement> gains(bool transmits) const {
        if (is_hackrf() && transmits) return {{"VGA", {0, 47, 1}, 10}, {"AMP", {0, 14, 14}, 0}};
        if (is_hackrf()) return {{"LNA", {0, 40, 8}, 16}, {"AMP", {0, 14, 14}, 0}, {"VGA", {0, 62, 2}, 16}};
        if (model == Model::SDRPLAY) return {{"IFGR", {20, 59}, 40, -1}, {"RFGR", {0, 9}, 4, -6}};
        if (model == Model::AIRSPY) return {{"LNA", {0, 15}, 8}, {"MIX", {0, 15}, 8}, {"VGA", {0, 15}, 7, 3}};
        if (model == Model::PLUTO) return {{"PGA", {0, transmits ? 89.0 : 73.0}, transmits ? 18.0 : 37.0}};
        if (model == Model::LIME) return {{"PGA", {-12, transmits ? 64.0 : 61.0}, transmits ? 3.0 : 25.0}};
        if (model == Model::BLADERF) return {{"full", transmits ? SoapySDR::Range(-24, 66) : SoapySDR::Range(-15, 60), transmits ? -6.0 : 23.0}};
        if (model == Model::RTLSDR) return {{"TUNER", {0, 49.6}, 25}};
        if (model == Model::B2XX) return {{"PGA", transmits ? SoapySDR::Range(0, 89.75, 0.25) : SoapySDR::Range(0, 76, 1), transmits ? 18.0 : 38.0}};
        return {{"PGA", {0, 31.5, 0.5}, transmits ? 6.0 : 16.0}};
    }

    // What the hardware makes of a request.
    double applied_gain(const GainElement &element, double asked) const {
        if (is_hackrf() && element.name == "AMP") return asked >= 1 ? 14 : 0;
        const double step = element.range.step() > 0 ? element.range.step() : 1;
        const double steps = is_usrp() ? std::round(asked / step) : std::floor(asked / step);
        return std::clamp(step * steps, element.range.minimum(), element.range.maximum());
    }
};

// One channel's settings in one direction.
struct Tuning {
    double rate_hz = 1e6, frequency_hz = 0, filter_hz = 0;
    bool dc_at_centre = true;
    std::string antenna;
    // The stream arguments `buffers` and `bufferLength`, or zero.
    int buffers = 0;
    int64_t buffer_length = 0;
    std::map<std::string, double> gains;
    // The gain above the usual one, below the most, and above the least.
    std::atomic<double> gain_db{0}, headroom_db{0}, above_least_db{0};
};

inline float amplitude(double db) { return std::pow(10.0, db / 20); }

template <class Condition> bool wait_until(long timeout_us, Condition is_met) {
    for (const double deadline = now_s() + 1e-6 * timeout_us; !is_met();) {
        if (now_s() >= deadline) return false;
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    return true;
}

inline void wait_in_vain(long timeout_us) { std::this_thread::sleep_for(std::chrono::microseconds(timeout_us)); }
