// The radios of one process and the air between them. Nothing here knows about UHD.
#pragma once

#include "oscillator.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstring>
#include <deque>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <vector>

namespace twrelay {

using sample = std::complex<float>;
constexpr double light_speed = 299792458.0;
constexpr double nominal_gain_db = 20;    // each side; the SNR is stated for this
constexpr double nominal_amplitude = 0.7; // and for a burst this strong
constexpr double nominal_distance = 30;   // m; and for radios this far apart
constexpr double nominal_path = 0.2;      // amplitude gain at that distance
constexpr double own_leakage = 2.0;       // a radio's own burst overloads its receiver
constexpr int sinc_reach = 16, sinc_phases = 4096;

inline uint32_t seed_of(const std::string& text)
{
    uint32_t value = 0;
    std::seed_seq(text.begin(), text.end()).generate(&value, &value + 1);
    return value;
}

inline sample clipped(sample x)
{
    return { std::clamp(x.real(), -1.0f, 1.0f), std::clamp(x.imag(), -1.0f, 1.0f) };
}

// Stretches of true time in which a fault is active.
struct Intervals {
    std::vector<std::pair<double, double>> spans;

    // The end of the stretch that holds t, or t if none does.
    double end_at(double t) const
    {
        for (auto [first, last] : spans)
            if (first <= t && t < last)
                return last;
        return t;
    }
    bool hold(double t) const { return end_at(t) > t; }
    double next_start(double t) const
    {
        double next = INFINITY;
        for (auto [first, last] : spans)
            next = first > t ? std::min(next, first) : next;
        return next;
    }
};

struct Side { // of a radio: transmit or receive
    double rate = 1e6, frequency = 0;
    std::array<double, 2> gain_db{}; // the one setting that its channels do not share
    sample image = 0;
    sample imbalanced(sample x) const { return x + image * std::conj(x); }
    double gain(size_t channel) const { return std::pow(10, (gain_db[channel] - nominal_gain_db) / 20); }
};

struct Radio {
    std::string serial;
    Ramp oscillator; // seconds of its clock, against true time
    double linewidth = 0;
    PhaseNoise phase_noise;
    double position = 0; // m, along a line
    double snr_db = 30, latency = 20, multipath = 0.25;
    double doppler = 0; // Hz: its speed over the wavelength
    uint32_t seed = 1;
    float steps = 0; // of its receive converter, from 0 to full scale; 0 rounds nothing
    Intervals overflow, deaf, pause, late;
    double unplug = INFINITY; // the true time at which it stops answering
    Side rx, tx;
    double epoch = 0; // what its clock read at true time 0
    int64_t seconds = 0; // that it shows beyond that; Unix time in a double would cost precision
    double set_at = -INFINITY, set_back = 0; // when the clock was last set, and by how much
    unsigned settings = 0; // of the clock, so far
    std::deque<double> sent_at;

    double clock(double t) const { return epoch + oscillator.count_at(t); }
    double true_time(double reading) const { return oscillator.time_of(reading - epoch); }
    void set_clock(double t, int64_t whole, double fraction)
    {
        set_at = t, set_back = double(seconds - whole) + clock(t) - fraction;
        seconds = whole, epoch += fraction - clock(t);
        settings++;
    }
    uint64_t key() const { return seed_of(serial) + (uint64_t(seed) << 32); }
};

struct Burst {
    std::shared_ptr<Radio> from;
    double start, phase;
    Ramp sampling, carrier; // against true time since the start
    PhaseNoise phase_noise; // a copy, as a radio hears itself at a delay and each caches one stretch
    std::vector<sample> samples;
    double end() const { return start + sampling.time_of(samples.size()); }
};

class Air
{
public:
    std::deque<std::shared_ptr<Burst>> bursts;

    Air() : sinc(sinc_phases * 2 * sinc_reach), noise(1 << 20)
    {
        for (int phase = 0; phase < sinc_phases; phase++)
            for (int k = 0; k < 2 * sinc_reach; k++) {
                double t = k - sinc_reach + 1 - double(phase) / sinc_phases;
                double window = std::pow(std::cos(pi * t / (2 * sinc_reach)), 2);
                sinc[phase * 2 * sinc_reach + k] = t ? window * std::sin(pi * t) / (pi * t) : 1;
            }
        std::mt19937 random(1);
        std::normal_distribution<float> normal(0, std::sqrt(0.5f));
        for (auto& value : noise)
            value = { normal(random), normal(random) };
    }

    // What one antenna of `radio` hears on `count` ticks of its sample clock.
    void listen(const Radio& radio, size_t antenna, int64_t tick, sample* out, size_t count) const
    {
        add_noise(radio, antenna, tick, out, count);
        double first = radio.true_time(tick / radio.rx.rate);
        if (!radio.deaf.hold(first))
            for (const auto& burst : bursts)
                add_burst(*burst, radio, antenna, first, out, count);
        float gain = radio.rx.gain(antenna);
        for (size_t n = 0; n < count; n++)
            out[n] = clipped(gain * radio.rx.imbalanced(out[n]));
        for (size_t n = 0; radio.steps && n < count; n++)
            out[n] = sample(std::rint(out[n].real() * radio.steps), std::rint(out[n].imag() * radio.steps)) / radio.steps;
    }

private:
    std::vector<float> sinc;
    std::vector<sample> noise;

    // Two stretches of a table, picked by the tick, so that packet sizes change nothing.
    void add_noise(const Radio& radio, size_t antenna, int64_t tick, sample* out, size_t count) const
    {
        constexpr int64_t run = 1024;
        float voltage = nominal_amplitude * nominal_path * std::pow(10, -radio.snr_db / 20);
        uint64_t key = radio.key() + antenna * 0xD1B54A32D192ED03ull;
        for (size_t n = 0; n < count;) {
            uint64_t pick = ((tick + n) / run ^ key) * 0x9E3779B97F4A7C15ull;
            pick = (pick ^ pick >> 31) * 0xBF58476D1CE4E5B9ull;
            size_t within = (tick + n) % run, room = noise.size() - run;
            const sample *a = &noise[(pick >> 40) % room], *b = &noise[(pick >> 16) % room];
            for (; within < run && n < count; within++, n++)
                out[n] = voltage * std::sqrt(0.5f) * (a[within] + b[within]);
        }
    }

    struct Path {
        double amplitude, phase, doppler;
        sample at(double t) const { return sample(std::polar(amplitude, phase + 2 * pi * doppler * t)); }
    };

    // A line of sight and three echoes, the same in both directions. A moving radio meets the
    // line of sight head on, and each echo at an angle of its own. The second antenna of `b` is
    // so near its first that only the phases differ.
    static std::vector<Path> paths_between(const Radio& a, const Radio& b, size_t antenna)
    {
        if (&a == &b)
            return { { own_leakage, 0, 0 } };
        auto [low, high] = std::minmax(a.serial, b.serial);
        std::mt19937 random(seed_of(low + "|" + high) + a.seed + b.seed);
        double distance = std::max(std::abs(a.position - b.position), nominal_distance);
        double power = std::pow(nominal_path * nominal_distance / distance, 2);
        std::vector<Path> paths;
        for (int k = 0; k < 4; k++, power *= (a.multipath + b.multipath) / 2)
            paths.push_back({ std::sqrt(power), random() * (2 * pi / 0x1p32), 0 });
        for (const Radio* radio : { a.serial == low ? &a : &b, a.serial == low ? &b : &a })
            for (int k = 0; k < 4; k++)
                paths[k].doppler += radio->doppler * std::cos(k ? random() * (2 * pi / 0x1p32) : 0);
        if (antenna) {
            random.seed(seed_of(a.serial + "|" + b.serial + "|second antenna") + a.seed + b.seed);
            for (Path& path : paths)
                path.phase = random() * (2 * pi / 0x1p32);
        }
        return paths;
    }

    static float dot(const float* weights, const float* values)
    {
        using Four = float __attribute__((vector_size(16)));
        Four sum = {}, a, b;
#pragma GCC unroll 8
        for (int k = 0; k < 2 * sinc_reach; k += 4) {
            std::memcpy(&a, weights + k, sizeof a);
            std::memcpy(&b, values + k, sizeof b);
            sum += a * b;
        }
        return (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }

    void add_burst(const Burst& burst, const Radio& radio, size_t antenna, double first, sample* out, size_t count) const
    {
        double rate = radio.rx.rate * radio.oscillator.rate_at(first);
        Ramp tuned = radio.oscillator.from(burst.start, radio.rx.frequency);
        Ramp beat{ burst.carrier.rate - tuned.rate, burst.carrier.slope - tuned.slope };
        double offset = beat.rate_at(first - burst.start);
        double delay = std::abs(burst.from->position - radio.position) / light_speed +
                       burst.from->latency / burst.sampling.rate + radio.latency / rate;
        double since = first - delay - burst.start;
        double at = burst.sampling.count_at(since), step = burst.sampling.rate_at(since) / rate;
        int64_t size = burst.samples.size(), reach = sinc_reach + 4;
        if (std::abs(offset) > rate / 2 || at > size + reach || at + count * step < -reach)
            return;
        auto paths = paths_between(*burst.from, radio, antenna);
        // The echoes are added first, so that each sample needs only one interpolation.
        size_t begin = std::max(0.0, (-reach - at) / step);
        int64_t low = int64_t(at + begin * step) - 2 * reach;
        int64_t high = std::min<int64_t>(at + count * step, size) + 4 * reach;
        std::vector<float> real(high - low), imag(high - low);
        constexpr int64_t run = 64; // samples of the burst over which a path holds its phase
        for (int64_t delayed = 0; delayed < int64_t(paths.size()); delayed++)
            for (int64_t k = std::max(low, delayed), end = std::min(high, size + delayed); k < end;) {
                sample tap = paths[delayed].at(burst.start + (k / run + 0.5) * run / burst.sampling.rate);
                for (int64_t stop = std::min(end, (k / run + 1) * run); k < stop; k++) {
                    const sample& x = burst.samples[k - delayed];
                    real[k - low] += tap.real() * x.real() - tap.imag() * x.imag();
                    imag[k - low] += tap.real() * x.imag() + tap.imag() * x.real();
                }
            }
        for (size_t n = begin; n < count; n++) {
            int64_t fine = (at + n * step + 2 * reach) * sinc_phases + 0.5;
            int64_t base = fine / sinc_phases - 2 * reach - sinc_reach + 1;
            if (base > size + reach)
                break;
            if (base < low) // still before the burst, for a receiver much slower than the sender
                continue;
            const float* weights = &sinc[fine % sinc_phases * 2 * sinc_reach];
            sample total(dot(weights, &real[base - low]), dot(weights, &imag[base - low]));
            double t = first + n / rate;
            double phase = burst.phase + 2 * pi * beat.count_at(t - burst.start) +
                           (burst.phase_noise.at(t - delay) - radio.phase_noise.at(t));
            phase -= 2 * pi * int64_t(phase / (2 * pi));
            out[n] += total * std::polar(1.0f, float(phase));
        }
    }
};

} // namespace twrelay
