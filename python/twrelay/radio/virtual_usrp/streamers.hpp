// The sample streams between UHD and a radio.
#pragma once

#include "models.hpp"
#include "world.hpp"

#include <uhd/stream.hpp>
#include <uhd/version.hpp>

namespace twrelay {

constexpr size_t packet_size = 1 << 16, bursts_remembered = 10000;
using Channels = std::vector<size_t>; // of a stream, in the order of its buffers

// Between a reading of `Radio::clock` and the time that UHD shows.
inline uhd::time_spec_t shown(const Radio& radio, uhd::time_spec_t reading) { return reading + uhd::time_spec_t(radio.seconds, 0.0); }
inline uhd::time_spec_t reading(const Radio& radio, uhd::time_spec_t shown) { return shown - uhd::time_spec_t(radio.seconds, 0.0); }

class RxStreamer : public uhd::rx_streamer
{
public:
    RxStreamer(std::shared_ptr<World> world, std::shared_ptr<Radio> radio, Channels channels)
        : world(world), radio(radio), channels(channels)
    {
    }
    ~RxStreamer() override
    {
        std::lock_guard lock(world->mutex);
        world->receiving -= streaming;
    }
    size_t get_num_channels() const override { return channels.size(); }
    size_t get_max_num_samps() const override { return packet_size; }
#if UHD_VERSION >= 4080000
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info>&, const size_t) override {}
#endif

    void issue_stream_cmd(const uhd::stream_cmd_t& command) override
    {
        std::lock_guard lock(world->mutex);
        world->catch_up();
        world->receiving -= streaming;
        streaming = command.stream_mode != uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS;
        world->receiving += streaming;
        settings = radio->settings;
        double start = command.stream_now ? radio->clock(world->now) : reading(*radio, command.time_spec).get_real_secs();
        tick = std::ceil(start * radio->rx.rate);
        world->changed.notify_all();
    }

    // Only an unplugged radio heeds the timeout: after one, gr-uhd sleeps, and time would run on without it.
    size_t recv(const buffs_type& buffs, const size_t room, uhd::rx_metadata_t& metadata, const double timeout, const bool) override
    {
        metadata.reset();
        std::unique_lock lock(world->mutex);
        for (double deadline = world->now + timeout; streaming; world->await_step(lock)) {
            if (settings != radio->settings) { // after an overflow, gr-uhd tags the new time
                settings = radio->settings, tick = tick_at(world->now);
                metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_OVERFLOW;
                return 0;
            }
            double t = radio->true_time(tick / radio->rx.rate), now = world->now;
            if (tick >= tick_at(std::min(now, radio->unplug)) && now >= std::max(deadline, radio->unplug))
                break;
            if (tick >= tick_at(std::min(now, radio->unplug)) || radio->pause.hold(now))
                continue;
            double resume = now - t > fifo_depth ? now : radio->overflow.end_at(t);
            if (resume > t) {
                tick = tick_at(resume) + 1;
                metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_OVERFLOW;
                return 0;
            }
            double until = std::min({ now, radio->unplug, radio->overflow.next_start(t), radio->deaf.next_start(t) });
            size_t count = std::clamp<int64_t>(tick_at(until) - tick, 1, std::min(room, packet_size));
            for (size_t k = 0; k < channels.size(); k++)
                world->air.listen(*radio, channels[k], tick, static_cast<sample*>(buffs[k]), count);
            metadata.has_time_spec = true;
            metadata.time_spec = shown(*radio, uhd::time_spec_t::from_ticks(tick, radio->rx.rate));
            tick += count;
            return count;
        }
        metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
        return 0;
    }

private:
    std::shared_ptr<World> world;
    std::shared_ptr<Radio> radio;
    Channels channels;
    bool streaming = false;
    int64_t tick = 0;
    unsigned settings = 0; // of the radio's clock, when `tick` was counted

    int64_t tick_at(double t) const { return std::ceil(radio->clock(t) * radio->rx.rate); }
};

class TxStreamer : public uhd::tx_streamer
{
public:
    TxStreamer(std::shared_ptr<World> world, std::shared_ptr<Radio> radio, std::shared_ptr<Model> model, Channels channels)
        : world(world), radio(radio), model(model), channels(channels), random(seed_of(radio->serial) + radio->seed)
    {
        std::lock_guard lock(world->mutex);
        world->after_step[this] = [this] { notice_underflow(); };
    }
    ~TxStreamer() override
    {
        std::lock_guard lock(world->mutex);
        world->after_step.erase(this);
    }
    size_t get_num_channels() const override { return channels.size(); }
    size_t get_max_num_samps() const override { return packet_size; }
#if UHD_VERSION >= 4080000
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info>&, const size_t) override {}
#endif

    size_t send(const buffs_type& buffs, const size_t count, const uhd::tx_metadata_t& metadata, const double timeout) override
    {
        std::unique_lock lock(world->mutex);
        world->catch_up();
        if (world->now >= radio->unplug) {
            double deadline = world->now + (count ? timeout : 0);
            world->changed.wait_for(lock, std::chrono::duration<double>(timeout), [&] { return world->now >= deadline; });
            return 0;
        }
        // Only channel 0 has an antenna. A stream without it keeps time, and sends silence.
        size_t aired = std::find(channels.begin(), channels.end(), 0) - channels.begin();
        std::vector<sample> silence(aired < channels.size() ? 0 : count);
        auto samples = count && silence.empty() ? static_cast<const sample*>(buffs[aired]) : silence.data();
        size_t published = burst ? burst->samples.size() : 0;
        for (size_t done = 0; done < count; done += model->packet_samples) {
            if (!burst && !dropping)
                begin(metadata, done);
            if (burst)
                play(samples + done, std::min(count - done, model->packet_samples));
            else
                report(uhd::async_metadata_t::EVENT_CODE_TIME_ERROR, world->now);
        }
        if (burst && world->shared_air)
            world->shared_air->publish(*burst, published);
        if (metadata.end_of_burst) {
            if (burst && burst->end() < radio->unplug)
                report(uhd::async_metadata_t::EVENT_CODE_BURST_ACK, world->real_time ? burst->end() : world->now);
            burst.reset();
            dropping = false;
        }
        // A stream that never ends has to wait for the air, as it would on a real radio.
        auto patience = std::chrono::milliseconds(100);
        world->changed.wait_for(lock, patience, [&] { return !burst || burst->end() < world->now + 1; });
        return count;
    }

    bool recv_async_msg(uhd::async_metadata_t& message, double timeout) override
    {
        std::unique_lock lock(world->mutex);
        if (!reported.wait_for(lock, std::chrono::duration<double>(timeout), [&] { return !events.empty(); }))
            return false;
        // A real radio answers for its bursts in turn, as each ends. gr-uhd asks again after a nap.
        if (world->real_time && events.front().first > world->now)
            return false;
        message = { 0, true, shown(*radio, radio->clock(events.front().first)), events.front().second, {} };
        events.pop_front();
        if (message.event_code != uhd::async_metadata_t::EVENT_CODE_BURST_ACK)
            world->fault_unread = false;
        return true;
    }

private:
    std::shared_ptr<World> world;
    std::shared_ptr<Radio> radio;
    std::shared_ptr<Model> model;
    Channels channels;
    std::shared_ptr<Burst> burst; // empty while the transmitter is idle
    bool dropping = false;        // the rest of a late burst
    double busy_until = 0;
    std::mt19937 random;
    std::deque<std::pair<double, uhd::async_metadata_t::event_code_t>> events; // with their true times
    std::condition_variable reported;

    // An idle transmitter checks the time of the packet that lies `skipped` samples into a send.
    void begin(const uhd::tx_metadata_t& metadata, size_t skipped)
    {
        const Side& tx = radio->tx;
        double earliest = std::max(world->now, busy_until); // bursts play in queue order
        double start = earliest;
        if (metadata.has_time_spec)
            start = radio->true_time((reading(*radio, metadata.time_spec).to_ticks(tx.rate) + int64_t(skipped)) / tx.rate);
        // A burst timed just before the clock was set back would hold up all that follow it.
        bool stale = world->now < radio->set_at + 1 && radio->set_back > 1 && start > world->now + radio->set_back / 2;
        if (start < earliest || stale || radio->late.hold(start)) {
            dropping = stale || radio->late.hold(start) || !model->resumes_late_bursts;
            return;
        }
        double phase = random() * (2 * pi / 0x1p32); // the mixer restarts with each burst
        Ramp sampling = radio->oscillator.from(start, tx.rate), carrier = radio->oscillator.from(start, tx.frequency);
        burst.reset(new Burst{ radio, start, phase, sampling, carrier, radio->phase_noise, {} });
        if (start >= radio->unplug)
            return;
        // In order of time, so that the rounding of their sum does not depend on who came first.
        auto& bursts = world->air.bursts;
        bursts.insert(std::find_if(bursts.begin(), bursts.end(), [&](const auto& other) { return other->start > start; }), burst);
        radio->sent_at.push_back(start);
        if (radio->sent_at.size() > bursts_remembered)
            radio->sent_at.pop_front();
    }

    void play(const sample* samples, size_t count)
    {
        float gain = radio->tx.gain(0);
        double room = radio->unplug < INFINITY ? burst->sampling.count_at(radio->unplug - burst->start) + 1 : INFINITY;
        size_t had = burst->samples.size();
        burst->samples.resize(std::clamp<double>(std::ceil(room), had, had + count));
        std::transform(samples, samples + burst->samples.size() - had, burst->samples.begin() + had,
                       [gain, side = radio->tx](sample x) { return gain * side.imbalanced(clipped(x)); });
        busy_until = burst->end();
    }

    void notice_underflow()
    {
        if (burst && burst->end() < std::min(world->now, radio->unplug)) {
            report(uhd::async_metadata_t::EVENT_CODE_UNDERFLOW, burst->end());
            burst.reset();
        }
    }

    void report(uhd::async_metadata_t::event_code_t code, double t)
    {
        events.push_back({ t, code });
        if (events.size() > bursts_remembered)
            events.pop_front();
        if (code != uhd::async_metadata_t::EVENT_CODE_BURST_ACK)
            world->fault_unread = true;
        reported.notify_one();
    }
};

} // namespace twrelay
