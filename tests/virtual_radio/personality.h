// What tells one virtual radio from another, and how it is set.
#pragma once

#include <SoapySDR/Types.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <map>
#include <string>
#include <thread>

enum class Model { HACKRF, B2XX, N2XX, RTLSDR, GENERIC };

// Device arguments:
//   air=FILE       shared with the other radio
//   log=FILE       gets a line for each setting and event
//   ppm=X          the error of its crystal, which drives both oscillator and sample clock
//   patient=1      waits where hardware would overflow or underflow, so a slow machine loses nothing
//   overflow_at=N, overflow_samples=M, underflow_at=N, unplug_at=N    faults, by sample count
//   timeout_every=N    fails every N-th call with a timeout
struct Personality {
    Model model;
    SoapySDR::Kwargs args;

    double number(const std::string &key, double otherwise) const { return args.count(key) ? std::stod(args.at(key)) : otherwise; }
    std::string text(const std::string &key) const { return args.count(key) ? args.at(key) : ""; }
    bool is_usrp() const { return model == Model::B2XX || model == Model::N2XX; }
    bool is_hackrf() const { return model == Model::HACKRF; }
    bool is_patient() const { return number("patient", 0) != 0; }
    double speed() const { return 1 + 1e-6 * number("ppm", 0); }
    int64_t mtu() const { return is_hackrf() || model == Model::RTLSDR ? 131072 : model == Model::N2XX ? 363 : 2040; }
    // What the driver and the radio hold between them.
    int64_t queue_samples() const { return is_hackrf() ? 15 * mtu() : 1 << 20; }

    double coerce_rate(double rate_hz) const {
        if (model == Model::N2XX) return 100e6 / std::clamp(std::round(100e6 / rate_hz), 4.0, 512.0);
        if (model == Model::GENERIC) return rate_hz <= 6e6 ? 6e6 : 10e6;
        return rate_hz;
    }

    std::map<std::string, SoapySDR::Range> gains(bool transmits) const {
        if (is_hackrf() && transmits) return {{"VGA", {0, 47, 1}}, {"AMP", {0, 14, 14}}};
        if (is_hackrf()) return {{"LNA", {0, 40, 8}}, {"VGA", {0, 62, 2}}, {"AMP", {0, 14, 14}}};
        return {{"PGA", {0, model == Model::B2XX ? (transmits ? 89.75 : 76) : 31.5, 0.25}}};
    }
};

// One direction's settings.
struct Tuning {
    double rate_hz = 1e6, frequency_hz = 0, filter_hz = 0;
    bool dc_at_centre = true;
};

inline double now_s() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }

template <class Condition> bool wait_until(long timeout_us, Condition is_met) {
    for (const double deadline = now_s() + 1e-6 * timeout_us; !is_met();) {
        if (now_s() >= deadline) return false;
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    return true;
}
