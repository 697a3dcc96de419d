// A virtual radio's transmit stream. A thread moves its queue to the air at the real pace.
#pragma once

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include "air.h"
#include "personality.h"

class Transmitter {
  public:
    Transmitter(const Personality &radio, Air &air) : radio(radio), air(air) {}
    ~Transmitter() { stop(); }

    void start(const Tuning &tuning) {
        air.rate_hz = tuning.rate_hz * radio.speed();
        air.frequency_hz = tuning.frequency_hz * radio.speed();
        air.aired = 0;
        air.state = Air::SENDING;
        running = true;
        thread = std::thread([this] { send(); });
    }

    // Whatever is still queued is lost.
    void stop() {
        running = false;
        if (thread.joinable()) thread.join(), air.state = Air::ENDED;
    }

    int write(const Sample *samples, int64_t count, int flags, long timeout_us) {
        const int64_t mtu = radio.mtu();
        if (accepted >= radio.number("unplug_at", 1e18)) return wait_until(timeout_us, [] { return false; }), SOAPY_SDR_TIMEOUT;
        // SoapyHackRF 0.3.3 consumes the rest of its buffer, and then reports a timeout.
        const bool spans_buffers = radio.is_hackrf() && accepted % mtu + count > mtu;
        int64_t taken = std::min(count, radio.is_hackrf() ? mtu - accepted % mtu : mtu);
        if (!radio.is_hackrf() && ++calls % 7 == 0) taken = (taken + 1) / 2;
        if (!wait_until(timeout_us, [&] { return accepted + taken - sent <= radio.queue_samples(); })) return SOAPY_SDR_TIMEOUT;
        for (int64_t i = 0; i < taken; i++) {
            const bool lost = radio.is_hackrf() && accepted + i < 4 * mtu;
            queue[(accepted + i) % QUEUE] = lost ? 0 : radio.is_hackrf() ? Sample(wrap(samples[i].real()), wrap(samples[i].imag())) : samples[i];
        }
        accepted += taken;
        ending = radio.is_usrp() && (flags & SOAPY_SDR_END_BURST) && taken == count && count > 0;
        return spans_buffers ? SOAPY_SDR_TIMEOUT : int(taken);
    }

    int status(int &flags, long timeout_us) {
        if (!wait_until(timeout_us, [&] { return underflows > 0 || (ending && sent == accepted); })) return SOAPY_SDR_TIMEOUT;
        if (underflows > 0) return underflows--, SOAPY_SDR_UNDERFLOW;
        ending = false;
        flags = SOAPY_SDR_END_BURST;
        return 0;
    }

  private:
    static constexpr int64_t QUEUE = 1 << 21;

    // Times 127 with no saturation.
    static float wrap(float part) { return int8_t(int(part * 127)) / 127.0f; }

    void send() {
        double last_s = now_s(), due = 0;
        bool starved = true, faulted = false;
        while (running) {
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
            const double time_s = now_s();
            due += (time_s - last_s) * air.rate_hz, last_s = time_s;
            // A HackRF's buffer leaves only when it is full.
            const int64_t ready = (radio.is_hackrf() ? accepted / radio.mtu() * radio.mtu() : int64_t(accepted)) - sent;
            const int64_t moved = std::min(ready, int64_t(due));
            int64_t silence = radio.is_patient() ? 0 : int64_t(due) - moved;
            if (!faulted && sent >= radio.number("underflow_at", 1e18)) silence += 5000, faulted = true, starved = false;
            if (silence > 0 && !starved && !ending) underflows++;
            starved = silence > 0;
            const int64_t aired = air.aired, first = sent;
            for (int64_t i = 0; i < moved; i++) air.at(aired + i) = queue[(first + i) % QUEUE];
            for (int64_t i = 0; i < silence; i++) air.at(aired + moved + i) = 0;
            air.aired += moved + silence, sent += moved, due -= std::floor(due);
        }
    }

    const Personality &radio;
    Air &air;
    std::vector<Sample> queue = std::vector<Sample>(QUEUE);
    std::atomic<int64_t> accepted{0}, sent{0}, underflows{0};
    std::atomic<bool> running{false}, ending{false};
    int64_t calls = 0;
    std::thread thread;
};
