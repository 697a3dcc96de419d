// A virtual radio's receive stream: the air at its own rate and frequency, with its faults.
#pragma once

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <random>

#include "air.h"
#include "personality.h"

class Receiver {
  public:
    Receiver(const Personality &radio, Air &air) : radio(radio), air(air), noise(NOISE + radio.mtu()) {
        std::normal_distribution<float> normal(0, 0.005f);
        for (Sample &sample : noise) sample = {normal(random), normal(random)};
    }

    void start(const Tuning &settings) {
        tuning = settings, rate_hz = settings.rate_hz * radio.speed(), started_s = now_s();
        // A patient radio hears a transmission from its start, however late it comes.
        position = radio.is_patient() || air.state == Air::SILENT ? 0 : double(air.aired);
    }

    int read(Sample *out, int64_t count, int &flags, long long &time_ns, long timeout_us) {
        const int64_t mtu = radio.mtu();
        if (clock >= radio.number("unplug_at", 1e18)) return radio.is_usrp() ? SOAPY_SDR_STREAM_ERROR : (wait_until(timeout_us, [] { return false; }), SOAPY_SDR_TIMEOUT);
        const double late = (now_s() - started_s) * rate_hz - clock;
        if (!radio.is_patient() && late > radio.queue_samples()) return skip(int64_t(late)), SOAPY_SDR_OVERFLOW;
        if (!faulted && clock >= radio.number("overflow_at", 1e18)) return faulted = true, skip(int64_t(radio.number("overflow_samples", 1e5))), SOAPY_SDR_OVERFLOW;
        const bool spans_buffers = radio.is_hackrf() && delivered % mtu + count > mtu;
        count = std::min(count, radio.is_hackrf() ? mtu - delivered % mtu : mtu);
        if (!radio.is_hackrf() && ++calls % 7 == 0) count = (count + 1) / 2;
        if (!wait_until(timeout_us, [&] { return has_come(count); })) return SOAPY_SDR_TIMEOUT;
        if (radio.is_usrp()) flags = SOAPY_SDR_HAS_TIME, time_ns = std::llround(1e9 * clock / tuning.rate_hz);
        hear(out, count);
        digitize(out, count);
        skip(count), delivered += count;
        return spans_buffers ? SOAPY_SDR_TIMEOUT : int(count);
    }

  private:
    static constexpr int PHASES = 256, NOISE = 1 << 18;

    double step() const { return air.state == Air::SILENT ? 0 : air.rate_hz / rate_hz; }
    void skip(int64_t count) { position += count * step(), clock += count; }

    bool has_come(int64_t count) {
        if (air.state == Air::SILENT && radio.is_patient()) return started_s = now_s(), false;
        const bool aired = air.state != Air::SENDING || position + count * step() + 256 < air.aired;
        return aired && clock + count <= (now_s() - started_s) * rate_hz;
    }

    // A windowed sinc, as wide as the sample rates and the analogue filter allow. The air is
    // shifted in frequency after it, so it is moved to where the receiver listens.
    void design(double shift_hz) {
        const double width_hz = std::min(rate_hz, tuning.filter_hz > 0 ? tuning.filter_hz * 1.15 : rate_hz);
        const double low_hz = std::max(-air.rate_hz / 2, -width_hz / 2 - shift_hz), high_hz = std::min(air.rate_hz / 2, width_hz / 2 - shift_hz);
        const double width = std::max(0.0, high_hz - low_hz) / air.rate_hz, centre = (low_hz + high_hz) / 2 / air.rate_hz;
        taps = 16 * int(std::ceil(std::max(1.0, step() - 0.01)));
        kernel.resize(PHASES * taps);
        for (int i = 0; i < PHASES * taps; i++) {
            const double time = i % taps - (taps / 2 - 1) - double(i / taps) / PHASES + 1e-9;
            kernel[i] = std::polar(1.0, -2 * M_PI * centre * time) * std::sin(M_PI * width * time) / (M_PI * time) * std::pow(std::cos(M_PI * time / taps), 2);
        }
    }

    void hear(Sample *out, int64_t count) {
        std::fill_n(out, count, Sample());
        if (air.state == Air::SILENT) return;
        const double shift_hz = air.frequency_hz - tuning.frequency_hz * radio.speed(), stride = step();
        const int64_t aired = air.aired;
        const bool straight = stride == 1 && shift_hz == 0 && (tuning.filter_hz == 0 || tuning.filter_hz >= rate_hz);
        if (kernel.empty()) design(shift_hz);
        std::complex<double> oscillator = std::polar(0.5, 2 * M_PI * std::fmod(shift_hz * clock / rate_hz, 1.0));
        const std::complex<double> turn = std::polar(1.0, 2 * M_PI * shift_hz / rate_hz);
        for (int64_t i = 0; i < count && position + i * stride + taps < aired; i++, oscillator *= turn) {
            const double place = position + i * stride;
            const int64_t first = int64_t(place) - (taps / 2 - 1);
            const Sample *row = &kernel[int((place - int64_t(place)) * PHASES) * taps];
            Sample sum = straight ? air.at(int64_t(place)) : 0;
            for (int tap = 0; !straight && tap < taps; tap++) sum += air.at(first + tap) * row[tap];
            out[i] = sum * Sample(oscillator);
        }
    }

    void digitize(Sample *out, int64_t count) {
        const bool cheap = radio.is_hackrf() || radio.model == Model::RTLSDR;
        const Sample dc = !tuning.dc_at_centre ? 0 : cheap ? Sample(0.07f, -0.05f) : Sample(0.003f, 0);
        const Sample *hiss = &noise[random() % NOISE];
        for (int64_t i = 0; i < count; i++) out[i] += hiss[i] + dc;
        const auto byte = [](float part) { return std::clamp(std::nearbyint(part * 127), -128.0f, 127.0f) / 127; };
        for (int64_t i = 0; cheap && i < count; i++) out[i] = {byte(out[i].real()), byte(out[i].imag())};
    }

    const Personality &radio;
    Air &air;
    std::minstd_rand random;
    std::vector<Sample> noise, kernel;
    Tuning tuning;
    double rate_hz = 1, started_s = 0, position = 0;
    // The samples that have passed, and those of them that were delivered.
    int64_t clock = 0, delivered = 0, calls = 0;
    int taps = 0;
    bool faulted = false;
};
