// What each USRP can be set to, and how it rounds. Paths are under host/lib in UHD 4.3.
#pragma once

#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>

#include <algorithm>
#include <cmath>
#include <string>

namespace twrelay {

struct Clocking {
    double tick_rate, rate;
};

// With no model named, a radio makes anything within its ranges exactly.
struct Model {
    uhd::meta_range_t rx_gain{ 0, 90, 0x1p-10 }, tx_gain = rx_gain; // gains need a step
    uhd::meta_range_t frequency{ 50e6, 6e9 }, rate{ 5e4, 56e6 };
    double bandwidth = 56e6;
    size_t packet_samples = 2040, channels = 2;
    bool resumes_late_bursts = false;

    virtual ~Model() = default;
    virtual Clocking clocking(double wanted) const { return { 56e6, rate.clip(wanted) }; }
    virtual double synthesize(double wanted) const { return wanted; }
    virtual double mix(double wanted, double /* tick_rate */) const { return wanted; }
    // Throws if it cannot stream on this many channels at once.
    virtual void check_streams(size_t /* rx */, size_t /* tx */, double /* rate */) const {}
};

struct Usrp : Model {
    int mixer_bits = 32;

    Usrp() { resumes_late_bursts = true; }

    double mix(double wanted, double tick_rate) const override // usrp/cores/dsp_core_utils.cpp
    {
        return nearest(wanted, std::ldexp(tick_rate, -mixer_bits));
    }

protected:
    static double nearest(double value, double step) { return std::round(value / step) * step; }

    // usrp/cores/{rx,tx}_dsp_core_{200,3000}.cpp: large divisors need the half-band filters.
    static Clocking divided(double tick_rate, double wanted, int least)
    {
        uhd::meta_range_t rates;
        for (int divisor = 512; divisor >= least; divisor -= divisor > 256 ? 4 : divisor > 128 ? 2 : 1)
            rates.push_back(tick_rate / divisor);
        return { tick_rate, rates.clip(wanted, true) };
    }
};

// usrp/common/ad936x_manager.cpp and ad9361_driver/ad9361_device.cpp
struct B200 : Usrp {
    static constexpr double slowest_clock = 220e3, fastest_clock = 61.44e6;
    double master_clock; // 0 lets it follow the sample rate

    explicit B200(double master_clock) : master_clock(master_clock)
    {
        rx_gain = { 0, 76, 1 };
        tx_gain = { 0, 89.75, 0.25 };
        rate = master_clock ? uhd::meta_range_t(master_clock / 512, master_clock)
                            : uhd::meta_range_t(fastest_clock / 1024, fastest_clock);
    }

    Clocking clocking(double wanted) const override
    {
        return divided(locked(master_clock ? master_clock : clock_for(wanted)), wanted, 1);
    }
    double synthesize(double wanted) const override
    {
        double step = 80e6 / 8388593 / divider(wanted, 6e9);
        return std::floor(wanted / step) * step;
    }
    void check_streams(size_t rx, size_t tx, double rate) const override // usrp/b200/b200_impl.cpp
    {
        if (std::max(rx, tx) == 2 && std::max(master_clock, rate) >= fastest_clock / 2 + 1)
            throw uhd::value_error("with two channels, a B210's clock and sample rate are at most 30.72 MHz");
        if (rx + tx == 3)
            throw uhd::runtime_error("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible");
    }

private:
    // The power of two, 2 or more, that takes a frequency up into a synthesizer's band.
    static double divider(double frequency, double band_start)
    {
        return std::max(2.0, std::exp2(std::ceil(std::log2(band_start / frequency))));
    }

    static double clock_for(double wanted)
    {
        if (wanted > fastest_clock)
            throw uhd::value_error("a B200's sample rate is at most 61.44 MS/s");
        double whole = std::max(1.0, std::round(wanted));
        double multiple = std::exp2(std::floor(std::log2(fastest_clock / whole)));
        return multiple == 2 ? whole : whole * multiple;
    }
    // The clock's own synthesizer misses most rates by a few parts in a billion.
    static double locked(double clock)
    {
        constexpr double reference = 40e6, modulus = 2088960;
        double factor = clock < 0.33e6 ? 48 : clock < 0.66e6 ? 32 : clock <= 20e6 ? 16 : clock < 23e6 ? 24
                        : clock < 41e6 ? 16 : clock <= 58e6  ? 12 : 8;
        factor *= divider(clock * factor, 672e6);
        return std::round(clock * factor * modulus / reference) * reference / (modulus * factor);
    }
};

// With an SBX: usrp/usrp2/usrp2_impl.cpp, usrp/dboard/db_sbx_common.hpp and db_sbx_version4.cpp
struct N210 : Usrp {
    N210()
    {
        rx_gain = { 0, 38, 0.05 }; // 6.5 dB of it, and the fine steps, are the converter's
        tx_gain = { 0, 31.5, 0.5 };
        frequency = { 400e6, 4.4e9 };
        rate = { 100e6 / 512, 50e6 };
        bandwidth = 40e6;
        packet_samples = 363;
        channels = 1;
    }
    Clocking clocking(double wanted) const override { return divided(100e6, wanted, 2); }
    double synthesize(double wanted) const override { return nearest(wanted, 25e6 / 4095); }
};

// With a UBX-160: usrp/x300/x300_radio_control.cpp, usrp/dboard/db_ubx.cpp, rfnoc/ddc_block_control.cpp
struct X310 : Usrp {
    double master_clock;

    explicit X310(double master_clock) : master_clock(master_clock)
    {
        rx_gain = { 0, 37.5, 0.5 }; // 6 dB of it is the converter's
        tx_gain = { 0, 31.5, 0.5 };
        frequency = { 10e6, 6e9 };
        rate = { master_clock / 1020, master_clock };
        bandwidth = 160e6;
        packet_samples = 1996;
        mixer_bits = 24;
    }
    Clocking clocking(double wanted) const override
    {
        uhd::meta_range_t divisors;
        for (int divisor = 1; divisor <= 1020; divisor += divisor < 256 ? 1 : divisor < 512 ? 2 : 4)
            divisors.push_back(double(divisor));
        return { master_clock, master_clock / divisors.clip(master_clock / rate.clip(wanted), true) };
    }
    double synthesize(double wanted) const override { return nearest(wanted, master_clock / 4 / 4095); }
};

} // namespace twrelay
