// A UHD device of type=twrelay_virtual. docs/usrp.md lists its arguments.
#include "world.hpp"

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/version.hpp>

#include <sstream>

namespace twrelay {
namespace {

const std::string device_type = "twrelay_virtual";
constexpr size_t packet_size = 1 << 16, bursts_remembered = 10000;

std::mutex registry_mutex;
std::map<std::string, std::weak_ptr<Radio>> registry;

class RxStreamer : public uhd::rx_streamer
{
public:
    RxStreamer(std::shared_ptr<World> world, std::shared_ptr<Radio> radio) : world(world), radio(radio) {}
    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return packet_size; }
#if UHD_VERSION >= 4080000
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info>&, const size_t) override {}
#endif

    void issue_stream_cmd(const uhd::stream_cmd_t& command) override
    {
        std::lock_guard lock(world->mutex);
        streaming = command.stream_mode != uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS;
        double start = command.stream_now ? radio->clock(world->now) : command.time_spec.get_real_secs();
        tick = std::ceil(start * radio->rx.rate);
        world->changed.notify_all();
    }

    // The timeout is ignored: after one, gr-uhd sleeps, and time would run on without it.
    size_t recv(const buffs_type& buffs, const size_t room, uhd::rx_metadata_t& metadata, const double, const bool) override
    {
        metadata.reset();
        std::unique_lock lock(world->mutex);
        for (; streaming; world->await_step(lock)) {
            double t = radio->true_time(tick / radio->rx.rate), now = world->now;
            if (tick >= tick_at(now) || radio->pause.hold(now))
                continue;
            double resume = now - t > fifo_depth ? now : radio->overflow.end_at(t);
            if (resume > t) {
                tick = tick_at(resume) + 1;
                metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_OVERFLOW;
                return 0;
            }
            double until = std::min({ now, radio->overflow.next_start(t), radio->deaf.next_start(t) });
            size_t count = std::clamp<int64_t>(tick_at(until) - tick, 1, std::min(room, packet_size));
            world->air.listen(*radio, tick, static_cast<sample*>(buffs[0]), count);
            metadata.has_time_spec = true;
            metadata.time_spec = uhd::time_spec_t::from_ticks(tick, radio->rx.rate);
            tick += count;
            return count;
        }
        metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
        return 0;
    }

private:
    std::shared_ptr<World> world;
    std::shared_ptr<Radio> radio;
    bool streaming = false;
    int64_t tick = 0;

    int64_t tick_at(double t) const { return std::ceil(radio->clock(t) * radio->rx.rate); }
};

class TxStreamer : public uhd::tx_streamer
{
public:
    TxStreamer(std::shared_ptr<World> world, std::shared_ptr<Radio> radio)
        : world(world), radio(radio), random(seed_of(radio->serial) + radio->seed)
    {
    }
    size_t get_num_channels() const override { return 1; }
    size_t get_max_num_samps() const override { return packet_size; }
#if UHD_VERSION >= 4080000
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info>&, const size_t) override {}
#endif

    size_t send(const buffs_type& buffs, const size_t count, const uhd::tx_metadata_t& metadata, const double) override
    {
        std::unique_lock lock(world->mutex);
        if (count && !in_burst)
            begin(metadata);
        else if (count && burst && burst->end() < world->now) {
            report(uhd::async_metadata_t::EVENT_CODE_UNDERFLOW);
            burst.reset();
        }
        if (count && burst) {
            auto samples = static_cast<const sample*>(buffs[0]);
            for (size_t n = 0; n < count; n++)
                burst->samples.push_back(float(radio->tx.gain()) * clipped(samples[n]));
            busy_until = burst->end();
        }
        if (metadata.end_of_burst) {
            if (burst)
                report(uhd::async_metadata_t::EVENT_CODE_BURST_ACK);
            burst.reset();
            in_burst = false;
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
        message = events.front();
        events.pop_front();
        if (message.event_code != uhd::async_metadata_t::EVENT_CODE_BURST_ACK)
            world->fault_unread = false;
        return true;
    }

private:
    std::shared_ptr<World> world;
    std::shared_ptr<Radio> radio;
    std::shared_ptr<Burst> burst; // empty while a late burst is being dropped
    bool in_burst = false;
    double busy_until = 0;
    std::mt19937 random;
    std::deque<uhd::async_metadata_t> events;
    std::condition_variable reported;

    void begin(const uhd::tx_metadata_t& metadata)
    {
        in_burst = true;
        const Side& tx = radio->tx;
        double earliest = std::max(world->now, busy_until); // bursts play in queue order
        double start = metadata.has_time_spec ? radio->true_time(metadata.time_spec.to_ticks(tx.rate) / tx.rate) : earliest;
        if (start < earliest || radio->late.hold(start)) {
            report(uhd::async_metadata_t::EVENT_CODE_TIME_ERROR);
            return;
        }
        double phase = random() * (2 * pi / 0x1p32); // the mixer restarts with each burst
        burst.reset(new Burst{ radio, start, tx.rate * radio->speed, tx.frequency * radio->speed, phase, {} });
        world->air.bursts.push_back(burst);
        radio->sent_at.push_back(start);
        if (radio->sent_at.size() > bursts_remembered)
            radio->sent_at.pop_front();
    }

    void report(uhd::async_metadata_t::event_code_t code)
    {
        events.push_back({ 0, true, uhd::time_spec_t(radio->clock(world->now)), code, {} });
        if (events.size() > bursts_remembered)
            events.pop_front();
        if (code != uhd::async_metadata_t::EVENT_CODE_BURST_ACK)
            world->fault_unread = true;
        reported.notify_one();
    }
};

double number(const uhd::device_addr_t& args, const std::string& key, double usual, double low, double high)
{
    std::istringstream text(args.get(key, ""));
    double value = usual;
    if (args.has_key(key) && !(text >> value && text.eof() && low <= value && value <= high)) {
        std::ostringstream message;
        message << key << " must be a number from " << low << " to " << high << ", got " << text.str();
        throw uhd::value_error(message.str());
    }
    return value;
}

Intervals intervals(const uhd::device_addr_t& args, const std::string& key)
{
    Intervals result;
    std::istringstream text(args.get(key, ""));
    for (std::string item; std::getline(text, item, '/');) {
        std::istringstream fields(item);
        double start, length;
        char colon;
        if (!(fields >> start >> colon >> length && fields.eof() && colon == ':' && length > 0))
            throw uhd::value_error(key + " must be START:LENGTH in seconds, joined by /, got " + item);
        result.spans.emplace_back(start, start + length);
    }
    return result;
}

class Device : public uhd::device
{
public:
    explicit Device(const uhd::device_addr_t& args) : world(World::shared()), radio(std::make_shared<Radio>())
    {
        radio->serial = args["serial"];
        radio->speed = 1 + 1e-6 * number(args, "ppm", 0, -1000, 1000);
        radio->position = number(args, "pos", 0, -1e5, 1e5);
        radio->snr_db = number(args, "snr", 30, -50, 200);
        radio->latency = number(args, "latency", 20, 0, 1e4);
        radio->multipath = number(args, "multipath", 0.25, 0, 1);
        radio->seed = number(args, "seed", 1, 0, 4e9);
        radio->overflow = intervals(args, "overflow");
        radio->deaf = intervals(args, "deaf");
        radio->pause = intervals(args, "pause");
        radio->late = intervals(args, "late");
        radio->epoch = 1 + (seed_of(radio->serial) + 2654435761u * radio->seed) * (1000 / 0x1p32);
        {
            std::scoped_lock lock(world->mutex, registry_mutex);
            world->top_speed = number(args, "speed", world->top_speed, 0, 1e6);
            registry[radio->serial] = radio;
        }
        _type = USRP;
        _tree = uhd::property_tree::make();
        describe_clock();
        describe_side("rx", radio->rx, -1);
        describe_side("tx", radio->tx, +1);
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& args) override
    {
        check(args);
        return std::make_shared<RxStreamer>(world, radio);
    }
    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& args) override
    {
        check(args);
        return std::make_shared<TxStreamer>(world, radio);
    }
    bool recv_async_msg(uhd::async_metadata_t&, double) override { return false; }

private:
    std::shared_ptr<World> world;
    std::shared_ptr<Radio> radio;

    static void check(const uhd::stream_args_t& args)
    {
        if (args.cpu_format != "fc32" || args.channels.size() > 1)
            throw uhd::value_error("the virtual radio has one channel of fc32");
    }

    template <typename T>
    uhd::property<T>& add(const std::string& path, const T& value)
    {
        return _tree->create<T>("/mboards/0/" + path).set(value);
    }

    void describe_clock()
    {
        add<std::string>("name", "Virtual USRP");
        add<std::string>("clock_source/value", "internal");
        add<std::string>("time_source/value", "internal");
        add("tick_rate", 1e6);
        add("time/cmd", uhd::time_spec_t());
        auto reading = [this] {
            std::lock_guard lock(world->mutex);
            return radio->clock(world->now);
        };
        add("time/now", uhd::time_spec_t())
            .set_publisher([reading] { return uhd::time_spec_t(reading()); })
            .add_coerced_subscriber([this](const uhd::time_spec_t& time) {
                std::lock_guard lock(world->mutex);
                radio->epoch += time.get_real_secs() - radio->clock(world->now);
            });
        add("time/pps", uhd::time_spec_t()).set_publisher([reading] {
            return uhd::time_spec_t(std::floor(reading()));
        });
    }

    // The carrier is the analogue oscillator plus `dsp_sign` times the digital mixer.
    void describe_side(const std::string& name, Side& side, int dsp_sign)
    {
        std::string dsp = name + "_dsps/0/", front = "dboards/A/" + name + "_frontends/0/";
        auto tuning = std::make_shared<std::pair<double, double>>();
        auto follow = [&](const std::string& path, double usual, double low, double high, auto apply) {
            add(path + "/range", uhd::meta_range_t(low, high, 0x1p-10)); // gains need a step
            _tree->create<double>("/mboards/0/" + path + "/value")
                .set_coercer([low, high](double value) { return std::clamp(value, low, high); })
                .add_coerced_subscriber([this, &side, tuning, dsp_sign, apply](double value) {
                    std::lock_guard lock(world->mutex);
                    apply(value);
                    side.frequency = tuning->first + dsp_sign * tuning->second;
                })
                .set(usual);
        };
        follow(dsp + "rate", 1e6, 5e4, 56e6, [&side](double value) { side.rate = value; });
        follow(dsp + "freq", 0, -28e6, 28e6, [tuning](double value) { tuning->second = value; });
        follow(front + "freq", 1e9, 50e6, 6e9, [tuning](double value) { tuning->first = value; });
        follow(front + "gains/PGA", 0, 0, 90, [&side](double value) { side.gain_db = value; });
        add(name + "_subdev_spec", uhd::usrp::subdev_spec_t("A:0"));
        add(name + "_codecs/A/gains", 0);
        add(front + "bandwidth/value", 56e6);
        add<std::string>(front + "antenna/value", name == "rx" ? "RX2" : "TX/RX");
        add(front + "antenna/options", std::vector<std::string>{ "TX/RX", "RX2" });
    }
};

// UHD reuses an open device when the result is the same, so a source and a sink share a clock.
uhd::device_addrs_t find(const uhd::device_addr_t& hint)
{
    if (hint.get("type", "") != device_type || !hint.has_key("serial"))
        return {};
    uhd::device_addr_t found;
    found["type"] = device_type;
    found["serial"] = hint["serial"];
    return { found };
}

const bool registered = [] {
    auto make = [](const uhd::device_addr_t& args) { return std::make_shared<Device>(args); };
    uhd::device::register_device(find, make, uhd::device::USRP);
    return true;
}();

} // namespace

// The true times at which a radio's latest bursts began. Returns how many were written.
extern "C" size_t twrelay_sent_at(const char* serial, double* times, size_t room)
{
    auto world = World::shared();
    std::scoped_lock lock(world->mutex, registry_mutex);
    auto radio = registry[serial].lock();
    size_t count = radio ? std::min(room, radio->sent_at.size()) : 0;
    if (count)
        std::copy(radio->sent_at.end() - count, radio->sent_at.end(), times);
    return count;
}

} // namespace twrelay
