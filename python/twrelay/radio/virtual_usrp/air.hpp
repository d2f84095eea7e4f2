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

// Also compile a function for wider vectors, and pick when loading. The results are the same.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

namespace twrelay {

using sample = std::complex<float>;
constexpr double light_speed = 299792458.0;
constexpr double nominal_gain_db = 20;    // each side; the SNR is stated for this
constexpr double nominal_amplitude = 0.7; // and for a burst this strong
constexpr double nominal_distance = 30;   // m; and for radios this far apart
constexpr double nominal_path = 0.2;      // amplitude gain at that distance
constexpr double own_leakage = 2.0;       // a radio's own burst overloads its receiver
constexpr int sinc_reach = 16, sinc_phases = 4096;
constexpr double stretch_time = 0.004; // s, at most, over which an oscillator is taken as steady
constexpr int lanes = 8;               // samples that are interpolated at once

inline uint32_t seed_of(const std::string& text)
{
    uint32_t value = 0;
    std::seed_seq(text.begin(), text.end()).generate(&value, &value + 1);
    return value;
}

inline float clipped(float x) { return std::min(std::max(x, -1.0f), 1.0f); }
inline sample clipped(sample x) { return { clipped(x.real()), clipped(x.imag()) }; }

// a * b. The operator also mends infinities, which keeps a loop from being vectorised.
inline sample times(sample a, sample b)
{
    return { a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real() };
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
    sample imbalanced(sample x) const { return x + times(image, std::conj(x)); }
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

// A windowed sinc for each fraction of a sample's delay.
inline std::vector<float> sinc_table()
{
    std::vector<float> sinc(sinc_phases * 2 * sinc_reach);
    for (int phase = 0; phase < sinc_phases; phase++)
        for (int k = 0; k < 2 * sinc_reach; k++) {
            double t = k - sinc_reach + 1 - double(phase) / sinc_phases;
            double window = std::pow(std::cos(pi * t / (2 * sinc_reach)), 2);
            sinc[phase * 2 * sinc_reach + k] = t ? window * std::sin(pi * t) / (pi * t) : 1;
        }
    return sinc;
}

inline std::vector<sample> noise_table()
{
    std::vector<sample> noise(1 << 20);
    std::mt19937 random(1);
    std::normal_distribution<float> normal(0, std::sqrt(0.5f));
    for (auto& value : noise)
        value = { normal(random), normal(random) };
    return noise;
}

class Air
{
public:
    std::deque<std::shared_ptr<Burst>> bursts;

    // What one antenna of `radio` hears on `count` ticks of its sample clock.
    WIDE void listen(const Radio& radio, size_t antenna, int64_t tick, sample* out, size_t count) const
    {
        add_noise(radio, antenna, tick, out, count);
        // Times are reckoned from fixed ticks, so that packet sizes do not even change the rounding.
        int64_t stretch = int64_t(1) << std::ilogb(stretch_time * radio.rx.rate), last = tick + count;
        if (!radio.deaf.hold(radio.true_time(tick / radio.rx.rate)))
            for (int64_t from = tick & -stretch; from < last; from += stretch)
                for (const auto& burst : bursts)
                    add_burst(*burst, radio, antenna, from, std::max<int64_t>(tick - from, 0), std::min(last - from, stretch),
                              out + std::max<int64_t>(from - tick, 0));
        float gain = radio.rx.gain(antenna);
        for (size_t n = 0; radio.rx.image != 0.0f && n < count; n++)
            out[n] = radio.rx.imbalanced(out[n]);
        float* parts = reinterpret_cast<float*>(out);
        for (size_t n = 0; n < 2 * count; n++)
            parts[n] = clipped(gain * parts[n]);
        for (size_t n = 0; radio.steps && n < count; n++)
            out[n] = sample(std::rint(out[n].real() * radio.steps), std::rint(out[n].imag() * radio.steps)) / radio.steps;
    }

private:
    // Made once for all worlds, since they take 0.1 s. Never freed, since a radio may run at exit.
    inline static const std::vector<float>& sinc = *new auto(sinc_table());
    inline static const std::vector<sample>& noise = *new auto(noise_table());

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
            size_t size = std::min(run - within, count - n);
            for (size_t k = 0; k < size; k++)
                out[n + k] = voltage * std::sqrt(0.5f) * (a[within + k] + b[within + k]);
            n += size;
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

    struct Parts { // of a stretch of samples, apart so that loops over them are vectorised
        std::vector<float> real, imag;
        explicit Parts(size_t size) : real(size), imag(size) {}
    };

    // Samples `low` to `high` of a burst, summed over its paths.
    WIDE static Parts through(const std::vector<Path>& paths, const Burst& burst, int64_t low, int64_t high)
    {
        constexpr int64_t run = 64; // samples over which a path holds its phase
        Parts sum(high - low);
        for (int64_t delayed = 0; delayed < int64_t(paths.size()); delayed++) {
            const Path& path = paths[delayed];
            for (int64_t k = std::max(low, delayed), end = std::min<int64_t>(high, burst.samples.size() + delayed); k < end;) {
                sample tap = path.at(burst.start + (k / run + 0.5) * run / burst.sampling.rate);
                for (int64_t stop = path.doppler ? std::min(end, (k / run + 1) * run) : end; k < stop; k++) {
                    sample x = times(tap, burst.samples[k - delayed]);
                    sum.real[k - low] += x.real(), sum.imag[k - low] += x.imag();
                }
            }
        }
        return sum;
    }

    // Values `begin` to `end` of x, whose value n lies at its place at + n * step. x begins at its
    // place `low`, and reaches `lanes` past the sinc.
    WIDE Parts interpolated(const Parts& x, int64_t low, double at, double step, int64_t begin, int64_t end) const
    {
        using Lanes = float __attribute__((vector_size(lanes * sizeof(float))));
        auto place = [&](int64_t n) { return uint64_t(int64_t(std::floor((at + n * step) * sinc_phases + 0.5)) - low * sinc_phases); };
        Parts y(end - begin + lanes);
        for (int64_t n = begin; n < end;) {
            uint64_t fine = place(n), base = fine / sinc_phases - sinc_reach + 1;
            const float* weights = &sinc[fine % sinc_phases * 2 * sinc_reach];
            Lanes real = {}, imag = {}, part;
#pragma GCC unroll 8
            for (int k = 0; k < 2 * sinc_reach; k++) {
                std::memcpy(&part, &x.real[base + k], sizeof part), real += weights[k] * part;
                std::memcpy(&part, &x.imag[base + k], sizeof part), imag += weights[k] * part;
            }
            std::memcpy(&y.real[n - begin], &real, sizeof real), std::memcpy(&y.imag[n - begin], &imag, sizeof imag);
            // Two clocks slip so slowly that the same weights mostly serve all the lanes.
            int64_t served = lanes;
            while (place(n + served - 1) != fine + (served - 1) * sinc_phases)
                served--;
            n += served;
        }
        return y;
    }

    // Add to `out` what is heard of a burst from `skip` to `count` ticks after `tick`.
    WIDE void add_burst(const Burst& burst, const Radio& radio, size_t antenna, int64_t tick, int64_t skip, int64_t count, sample* out) const
    {
        double first = radio.true_time(tick / radio.rx.rate), rate = radio.rx.rate * radio.oscillator.rate_at(first);
        Ramp tuned = radio.oscillator.from(burst.start, radio.rx.frequency);
        Ramp beat{ burst.carrier.rate - tuned.rate, burst.carrier.slope - tuned.slope };
        double offset = beat.rate_at(first - burst.start);
        double delay = std::abs(burst.from->position - radio.position) / light_speed +
                       burst.from->latency / burst.sampling.rate + radio.latency / rate;
        double since = first - delay - burst.start;
        double at = burst.sampling.count_at(since), step = burst.sampling.rate_at(since) / rate;
        int64_t size = burst.samples.size(), reach = sinc_reach + 4;
        if (std::abs(offset) > rate / 2 || at + skip * step > size + reach || at + count * step < -reach)
            return;
        int64_t begin = std::max<double>(skip, std::ceil((-reach - at) / step));
        int64_t end = std::min<double>(count, (size + reach - at) / step + 1);
        int64_t low = int64_t(at + begin * step) - 2 * reach, high = int64_t(at + end * step) + 2 * reach + lanes;
        // The echoes are added first, so that each sample needs only one interpolation.
        Parts sum = through(paths_between(*burst.from, radio, antenna), burst, low, high);
        Parts heard = interpolated(sum, low, at, step, begin, end);

        for (int64_t n = begin; (burst.from->linewidth || radio.linewidth) && n < end; n++) {
            double t = first + n / rate;
            sample walked = phasor(burst.phase_noise.at(t - delay) - radio.phase_noise.at(t));
            sample x = times(walked, { heard.real[n - begin], heard.imag[n - begin] });
            heard.real[n - begin] = x.real(), heard.imag[n - begin] = x.imag();
        }
        // The carrier's phase is worked out at every so many ticks, and turns steadily in between.
        constexpr int64_t run = 64;
        std::array<sample, run> turns;
        for (int64_t k = 0; k < run; k++)
            turns[k] = phasor(2 * pi * offset * k / rate);
        for (int64_t knot = begin & -run; knot < end; knot += run) {
            sample turn = phasor(burst.phase + 2 * pi * beat.count_at(first + knot / rate - burst.start));
            for (int64_t n = std::max(knot, begin), stop = std::min(knot + run, end); n < stop; n++)
                out[n - skip] += times(times(turn, turns[n - knot]), { heard.real[n - begin], heard.imag[n - begin] });
        }
    }

    static sample phasor(double phase) { return std::polar(1.0f, float(phase - 2 * pi * int64_t(phase / (2 * pi)))); }
};

} // namespace twrelay
