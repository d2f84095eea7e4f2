// A radio's one oscillator, which drives both its carrier and its sample clock.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

namespace twrelay {

constexpr double pi = 3.14159265358979323846;

// Cycles or samples, counted at a rate that changes steadily.
struct Ramp {
    double rate = 1, slope = 0; // at time 0, and its change in a second

    double rate_at(double t) const { return rate + slope * t; }
    double count_at(double t) const { return t * (rate + slope * t / 2); }
    double time_of(double count) const
    {
        return 2 * count / (rate + std::sqrt(std::max(0.0, rate * rate + 2 * slope * count)));
    }
    // `scale` times this count, begun afresh at time t.
    Ramp from(double t, double scale) const { return { scale * rate_at(t), scale * slope }; }
};

// A random walk whose variance grows by 2 pi linewidth a second. It is drawn by halving
// intervals (Levy's construction), so it depends on the time alone and not on who asks when.
class PhaseNoise
{
public:
    PhaseNoise(double linewidth = 0, uint64_t key = 0)
        : step(std::sqrt(2 * pi * linewidth / knots_per_second)), key(mixed(key))
    {
    }

    double at(double t) const
    {
        if (!step)
            return 0;
        double place = std::max(t, 0.0) * knots_per_second;
        int64_t knot = place, within = knot % block;
        if (knot - within != first)
            draw_block(knot - within);
        return step * (walk[within] + (place - knot) * (walk[within + 1] - walk[within]));
    }

private:
    static constexpr int64_t knots_per_second = 1 << 20, block = 1 << 10, horizon = 1ll << 50;
    double step;
    uint64_t key;
    mutable int64_t first = -1; // the knot at which `walk` begins
    mutable std::vector<double> walk;

    static uint64_t mixed(uint64_t x) // SplitMix64's output function
    {
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9ull;
        x = (x ^ x >> 27) * 0x94D049BB133111EBull;
        return x ^ x >> 31;
    }
    double normal(int64_t knot) const
    {
        uint64_t bits = mixed(key + knot * 0x9E3779B97F4A7C15ull);
        return std::sqrt(-2 * std::log(((bits >> 32) + 1) / 0x1p32)) * std::cos(uint32_t(bits) * (2 * pi / 0x1p32));
    }
    double midpoint(int64_t knot, int64_t half, double left, double right) const
    {
        return (left + right) / 2 + std::sqrt(half / 2.0) * normal(knot);
    }
    void draw_block(int64_t knot) const
    {
        double left = 0, right = std::sqrt(double(horizon)) * normal(horizon);
        for (int64_t low = 0, half = horizon / 2; half >= block; half /= 2) {
            double middle = midpoint(low + half, half, left, right);
            if (knot < low + half)
                right = middle;
            else
                left = middle, low += half;
        }
        first = knot;
        walk.assign(block + 1, left);
        walk[block] = right;
        for (int64_t half = block / 2; half; half /= 2)
            for (int64_t k = half; k < block; k += 2 * half)
                walk[k] = midpoint(first + k, half, walk[k - half], walk[k + half]);
    }
};

} // namespace twrelay
