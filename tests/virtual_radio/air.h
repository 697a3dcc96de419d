// The air between two virtual radios: a ring of samples in a file that both processes map.
#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <complex>
#include <cstdint>
#include <stdexcept>
#include <string>

using Sample = std::complex<float>;

struct Air {
    static constexpr int64_t RING = 1 << 24;
    enum State { SILENT, SENDING, ENDED };

    std::atomic<int> state;
    double rate_hz, frequency_hz;
    // The samples that have left the antenna.
    std::atomic<int64_t> aired;
    Sample ring[RING];

    Sample &at(int64_t index) { return ring[index & (RING - 1)]; }

    static Air *map(const std::string &path) {
        const int file = path.empty() ? -1 : open(path.c_str(), O_RDWR | O_CREAT, 0600);
        if (!path.empty() && (file < 0 || ftruncate(file, sizeof(Air)) != 0)) throw std::runtime_error("cannot open " + path);
        void *memory = mmap(nullptr, sizeof(Air), PROT_READ | PROT_WRITE, MAP_SHARED | (file < 0 ? MAP_ANONYMOUS : 0), file, 0);
        if (file >= 0) close(file);
        if (memory == MAP_FAILED) throw std::runtime_error("cannot map " + path);
        return static_cast<Air *>(memory);
    }
};
