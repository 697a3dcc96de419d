// Each radio's real levels, which the device argument `attenuation` turns on.
// README.md here says which figures are the makers' and which are estimates.
#pragma once

#include "personality.h"

struct Levels {
    // A full-scale tone at the most transmit gain, were the amplifier linear.
    double output_dbm;
    // The transmitter's oscillator, relative to full scale, and its image, relative to the signal.
    double leak_db, image_db;
    // The input that reaches full scale at the least receive gain.
    double full_scale_dbm;
    // The noise figure at the most gain. At less gain the later stages' floor takes over.
    double noise_figure_db, floor_dbfs_per_hz;
    // The most that the maker allows at the input.
    double input_limit_dbm;
};

// From the FAQ of Great Scott Gadgets: the middle of each band's range.
inline double hackrf_output_dbm(double hz) { return hz < 2.17e9 ? 10 : hz < 2.74e9 ? 14 : hz < 4e9 ? 2.5 : -5; }

inline Levels levels_of(const Personality &radio, double frequency_hz) {
    switch (radio.model) {
    case Model::HACKRF: return {hackrf_output_dbm(frequency_hz), -45, -35, -2, 10, -119, -5};
    case Model::B2XX: return {20, -60, -50, 12, 6, -130, -15};
    case Model::N2XX:
    case Model::X3XX: return {20, -50, -40, 0, 5, -149, -15};
    case Model::PLUTO: return {7, -60, -50, 9, 3, -132, 2.5};
    case Model::LIME: return {10, -55, -45, 12, 3, -132, 0};
    case Model::BLADERF: return {8, -60, -50, 12, 4, -132, 2.5};
    case Model::RTLSDR: return {0, 0, 0, -10, 4, -111, 10};
    case Model::GENERIC: return {0, -50, -40, 0, 10, -140, 0};
    default: return {0, 0, 0, 0, 4, -135, 0};
    }
}

// Each of a LimeSDR's ports is matched for one band. The loss outside it is an estimate.
inline double mismatch_db(const Tuning &tuning) {
    const bool is_low = tuning.antenna == "LNAL" || tuning.antenna == "BAND1";
    const bool is_high = tuning.antenna == "LNAH" || tuning.antenna == "BAND2";
    return (is_low && tuning.frequency_hz > 2e9) || (is_high && tuning.frequency_hz < 1.5e9) ? 20 : 0;
}
