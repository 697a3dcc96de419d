// A SoapySDR module of virtual radios, with the quirks of the real drivers. It touches no network
// and no hardware. personality.h lists its device arguments.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <fstream>
#include <memory>
#include <sstream>

#include "receiver.h"
#include "transmitter.h"

using SoapySDR::Kwargs;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using Names = std::vector<std::string>;

class VirtualRadio : public SoapySDR::Device {
  public:
    VirtualRadio(Model model, const Kwargs &args) : radio{model, args}, air(*Air::map(radio.text("air"))) {}

    std::string getDriverKey() const override { return Names{"HackRF", "b200", "usrp2", "RTLSDR", "other"}[int(radio.model)]; }
    std::string getHardwareKey() const override { return Names{"HackRF One", "B210", "N210r4", "R820T", "Unknown SDR"}[int(radio.model)]; }
    Kwargs getHardwareInfo() const override { return {{"serial", getDriverKey() + radio.text("serial")}}; }
    size_t getNumChannels(int direction) const override { return radio.model == Model::B2XX ? 2 : radio.model != Model::RTLSDR || direction == SOAPY_SDR_RX; }
    bool getFullDuplex(int, size_t) const override { return !radio.is_hackrf(); }

    Names listAntennas(int direction, size_t) const override { return radio.is_usrp() && direction == SOAPY_SDR_RX ? Names{"TX/RX", "RX2"} : Names{"TX/RX"}; }
    void setAntenna(int direction, size_t, const std::string &name) override { log(direction, "antenna", name); }
    Names listClockSources() const override { return radio.is_usrp() ? Names{"internal", "external"} : Names{}; }
    void setClockSource(const std::string &name) override { log(SOAPY_SDR_RX, "clock", name); }

    Names listGains(int direction, size_t) const override {
        Names names;
        for (const auto &gain : radio.gains(direction == SOAPY_SDR_TX)) names.push_back(gain.first);
        return names;
    }
    SoapySDR::Range getGainRange(int direction, size_t, const std::string &name) const override { return radio.gains(direction == SOAPY_SDR_TX).at(name); }
    void setGain(int direction, size_t, const std::string &name, double db) override { log(direction, name, db); }
    void setGain(int direction, size_t, double db) override {
        log(direction, "gain", db);
        if (radio.is_hackrf()) log(direction, "AMP", 14);
    }

    RangeList getFrequencyRange(int, size_t) const override { return {{radio.is_hackrf() ? 1e6 : 50e6, radio.model == Model::RTLSDR ? 1.764e9 : 6e9}}; }
    void setFrequency(int direction, size_t, double hz, const Kwargs &args) override {
        const double offset_hz = args.count("OFFSET") ? std::stod(args.at("OFFSET")) : 0;
        // Only a USRP makes up for the offset.
        tunings[direction].frequency_hz = hz + (radio.is_usrp() ? 0 : offset_hz);
        tunings[direction].dc_at_centre = !radio.is_usrp() || offset_hz == 0;
        log(direction, "frequency", hz);
    }

    RangeList getSampleRateRange(int, size_t) const override {
        RangeList whole_megahertz;
        for (int mhz = 1; mhz <= 20; mhz++) whole_megahertz.emplace_back(mhz * 1e6, mhz * 1e6);
        return radio.is_hackrf() ? whole_megahertz : radio.model == Model::GENERIC ? RangeList{{6e6, 6e6}, {10e6, 10e6}} : RangeList{{2e5, 61.44e6}};
    }
    void setSampleRate(int direction, size_t, double hz) override {
        tunings[direction].rate_hz = radio.coerce_rate(hz);
        log(direction, "rate", tunings[direction].rate_hz);
        if (radio.is_hackrf()) setBandwidth(direction, 0, 0.5 * hz);
    }
    double getSampleRate(int direction, size_t) const override { return tunings[direction].rate_hz; }

    RangeList getBandwidthRange(int, size_t) const override { return radio.model == Model::B2XX ? RangeList{{2e5, 56e6}} : RangeList{}; }
    void setBandwidth(int direction, size_t, double hz) override { tunings[direction].filter_hz = hz, log(direction, "filter", hz); }

    Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &channels, const Kwargs &args) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        log(direction, "channel", channels.at(0));
        for (const auto &pair : args) log(direction, pair.first, pair.second);
        if (direction == SOAPY_SDR_TX) transmitter = std::make_unique<Transmitter>(radio, air);
        else receiver = std::make_unique<Receiver>(radio, air);
        return reinterpret_cast<Stream *>(&tunings[direction]);
    }
    size_t getStreamMTU(Stream *) const override { return radio.mtu(); }

    int activateStream(Stream *stream, int, long long, size_t) override {
        const int direction = direction_of(stream);
        if (direction == SOAPY_SDR_TX) transmitter->start(tunings[direction]);
        else receiver->start(tunings[direction]);
        return log(direction, "active", 1), 0;
    }
    int deactivateStream(Stream *stream, int, long long) override {
        if (direction_of(stream) == SOAPY_SDR_TX) transmitter->stop();
        return log(direction_of(stream), "active", 0), 0;
    }

    int readStream(Stream *, void *const *buffers, size_t count, int &flags, long long &time_ns, long timeout_us) override {
        // Half duplex: a read silently turns the radio round.
        if (radio.is_hackrf() && transmitter) transmitter->stop();
        return times_out() ? SOAPY_SDR_TIMEOUT : receiver->read(static_cast<Sample *>(buffers[0]), count, flags, time_ns, timeout_us);
    }
    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags, long long, long timeout_us) override {
        return times_out() ? SOAPY_SDR_TIMEOUT : transmitter->write(static_cast<const Sample *>(buffers[0]), count, flags, timeout_us);
    }
    int readStreamStatus(Stream *, size_t &, int &flags, long long &, long timeout_us) override { return transmitter->status(flags, timeout_us); }

  private:
    int direction_of(Stream *stream) const { return int(reinterpret_cast<Tuning *>(stream) - tunings); }
    bool times_out() { return ++calls % int64_t(radio.number("timeout_every", 1e18)) == 0; }

    template <class Value> void log(int direction, const std::string &key, Value value) const {
        std::ostringstream line;
        line.precision(12);
        line << (direction == SOAPY_SDR_TX ? "tx." : "rx.") << key << '=' << value << '\n';
        std::ofstream(radio.text("log"), std::ios::app) << line.str();
    }

    const Personality radio;
    Air &air;
    Tuning tunings[2];
    std::unique_ptr<Transmitter> transmitter;
    std::unique_ptr<Receiver> receiver;
    std::atomic<int64_t> calls{0};
};

static SoapySDR::KwargsList find(const Kwargs &args) {
    Kwargs found = args;
    found["label"] = "Virtual radio";
    return args.count("driver") && !args.count("absent") ? SoapySDR::KwargsList{found} : SoapySDR::KwargsList{};
}

template <Model MODEL> static SoapySDR::Device *make(const Kwargs &args) {
    if (args.count("absent")) throw std::runtime_error("no such device");
    return new VirtualRadio(args.count("type") && args.at("type") == "usrp2" ? Model::N2XX : MODEL, args);
}

static SoapySDR::Registry hackrf("hackrf", &find, &make<Model::HACKRF>, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry uhd("uhd", &find, &make<Model::B2XX>, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry rtlsdr("rtlsdr", &find, &make<Model::RTLSDR>, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry other("other", &find, &make<Model::GENERIC>, SOAPY_SDR_ABI_VERSION);
