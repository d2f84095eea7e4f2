// A UHD device of type=twrelay_virtual. docs/reference/virtual-radio.md describes it.
#include "arguments.hpp"
#include "streamers.hpp"

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/version.hpp>

#include <string_view>
#include <utility>

#ifdef UHD_IN_USE
// A computer may have two UHDs, and a plug-in built for the other one would be cached and not work.
static_assert(std::string_view(UHD_IN_USE).find(UHD_VERSION_ABI_STRING) != std::string_view::npos,
    "the compiler found the headers of UHD " UHD_VERSION_ABI_STRING ", but GNU Radio uses " UHD_IN_USE);
#endif

namespace twrelay {
namespace {

const std::string device_type = "twrelay_virtual";
constexpr double poll_time = 0.1; // s that pass on an idle stepped clock for each look at the last pulse

std::mutex registry_mutex;
std::map<std::string, std::weak_ptr<Radio>> registry;

class Device : public uhd::device
{
public:
    explicit Device(const Setup& setup) : world(World::shared()), radio(setup.radio), model(setup.model)
    {
        {
            std::scoped_lock lock(world->mutex, registry_mutex);
            if (setup.top_speed >= 0)
                world->top_speed = setup.top_speed;
            if (setup.step > 0)
                world->time_step = setup.step;
            if (setup.real_time)
                world->follow_wall_clock(radio->serial, setup.air);
            registry[radio->serial] = radio;
        }
        _type = USRP;
        _tree = uhd::property_tree::make();
        describe_clock();
        for (size_t channel = 0; channel < model->channels; channel++) {
            describe_channel("rx", channel, radio->rx, rx_tuning, model->rx_gain, -1);
            describe_channel("tx", channel, radio->tx, tx_tuning, model->tx_gain, +1);
        }
        for (std::string name : { "rx", "tx" }) {
            add(name + "_subdev_spec", uhd::usrp::subdev_spec_t(model->channels == 2 ? "A:0 A:1" : "A:0"));
            add(name + "_codecs/A/gains", 0);
        }
    }

    ~Device() override
    {
        std::lock_guard lock(world->mutex);
        world->after_step.erase(this);
        if (world->shared_air)
            world->shared_air->leave(radio->serial);
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& args) override
    {
        std::lock_guard lock(streams_mutex);
        Channels channels = channels_of("rx", args);
        model->check_streams(channels.size(), width(tx_stream), radio->rx.rate);
        auto stream = std::make_shared<RxStreamer>(world, radio, channels);
        rx_stream = stream;
        return stream;
    }
    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& args) override
    {
        std::lock_guard lock(streams_mutex);
        Channels channels = channels_of("tx", args);
        model->check_streams(width(rx_stream), channels.size(), radio->tx.rate);
        auto stream = std::make_shared<TxStreamer>(world, radio, model, channels);
        tx_stream = stream;
        return stream;
    }
    bool recv_async_msg(uhd::async_metadata_t&, double) override { return false; }

private:
    std::shared_ptr<World> world;
    std::shared_ptr<Radio> radio;
    std::shared_ptr<Model> model;
    std::mutex streams_mutex; // a source and a sink start in threads of their own
    std::weak_ptr<RxStreamer> rx_stream;
    std::weak_ptr<TxStreamer> tx_stream;
    double next_pulse = INFINITY; // the true time at which the clock is to be set

    struct Tuning {
        double synthesizer = 0, mixer = 0, tick_rate = 0;
    } rx_tuning, tx_tuning;

    template <typename Streamer>
    static size_t width(const std::weak_ptr<Streamer>& stream)
    {
        auto open = stream.lock();
        return open ? open->get_num_channels() : 0;
    }

    // A stream's channel numbers count along the subdevice specification, which a user may set.
    Channels channels_of(const std::string& name, const uhd::stream_args_t& args) const
    {
        if (args.cpu_format != "fc32")
            throw uhd::value_error("the virtual radio streams only fc32");
        auto spec = _tree->access<uhd::usrp::subdev_spec_t>("/mboards/0/" + name + "_subdev_spec").get();
        Channels channels;
        for (size_t k : args.channels.empty() ? Channels{ 0 } : args.channels) {
            if (k >= spec.size() || !_tree->exists("/mboards/0/dboards/" + spec[k].db_name + "/" + name + "_frontends/" + spec[k].sd_name))
                throw uhd::value_error("this virtual radio has no channel " + std::to_string(k));
            channels.push_back(spec[k].sd_name == "1");
        }
        return channels;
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
        add("tick_rate", 0.0).set_publisher([this] { return rx_tuning.tick_rate; });
        add("time/cmd", uhd::time_spec_t());
        add("time/now", uhd::time_spec_t())
            .set_publisher([this] {
                std::lock_guard lock(world->mutex);
                world->catch_up();
                return shown(*radio, radio->clock(world->now));
            })
            .add_coerced_subscriber([this](const uhd::time_spec_t& time) {
                std::lock_guard lock(world->mutex);
                world->catch_up();
                radio->set_clock(world->now, time.get_full_secs(), time.get_frac_secs());
            });
        // All radios get one pulse at each whole second of true time. UHD polls until it comes.
        add("time/pps", uhd::time_spec_t())
            .set_publisher([this] {
                std::lock_guard lock(world->mutex);
                world->idle_until(world->now + poll_time);
                world->catch_up();
                return shown(*radio, radio->clock(std::floor(world->now)));
            })
            .add_coerced_subscriber([this](const uhd::time_spec_t& time) {
                std::lock_guard lock(world->mutex);
                world->catch_up();
                next_pulse = std::floor(world->now) + 1;
                world->after_step[this] = [this, time] {
                    if (world->now >= next_pulse)
                        radio->set_clock(std::exchange(next_pulse, INFINITY), time.get_full_secs(), time.get_frac_secs());
                };
                world->idle_until(next_pulse);
            });
    }

    // The carrier is the analogue oscillator plus `dsp_sign` times the digital mixer.
    void describe_channel(const std::string& name, size_t channel, Side& side, Tuning& tuning, const uhd::meta_range_t& gains, int dsp_sign)
    {
        std::string index = std::to_string(channel) + "/";
        std::string dsp = name + "_dsps/" + index, front = "dboards/A/" + name + "_frontends/" + index;
        // `apply` gives what the radio makes of a wanted value. Both channels may share `setting`.
        auto follow = [&](const std::string& path, double& setting, double usual, auto apply) {
            _tree->create<double>("/mboards/0/" + path + "/value")
                .set_coercer([this, &side, &tuning, &setting, dsp_sign, apply](double wanted) {
                    std::lock_guard lock(world->mutex);
                    setting = apply(wanted);
                    side.frequency = tuning.synthesizer + dsp_sign * tuning.mixer;
                    return setting;
                })
                .set_publisher([&setting] { return setting; })
                .set(usual);
        };
        auto mixer_range = [&tuning] { return uhd::meta_range_t(-tuning.tick_rate / 2, tuning.tick_rate / 2); };
        follow(dsp + "rate", side.rate, 1e6, [this, &tuning](double wanted) {
            Clocking made = model->clocking(wanted);
            tuning.tick_rate = made.tick_rate;
            return made.rate;
        });
        follow(dsp + "freq", tuning.mixer, 0, [this, &tuning, mixer_range](double wanted) {
            return model->mix(mixer_range().clip(wanted), tuning.tick_rate);
        });
        follow(front + "freq", tuning.synthesizer, 1e9, [this](double wanted) {
            return model->synthesize(model->frequency.clip(wanted));
        });
        follow(front + "gains/PGA", side.gain_db[channel], 0, [gains](double wanted) { return gains.clip(wanted, true); });
        add(dsp + "rate/range", model->rate);
        add(dsp + "freq/range", mixer_range()).set_publisher(mixer_range);
        add(front + "freq/range", model->frequency);
        add(front + "gains/PGA/range", gains);
        add(front + "bandwidth/value", model->bandwidth);
        add<std::string>(front + "antenna/value", name == "rx" ? "RX2" : "TX/RX");
        add(front + "antenna/options", std::vector<std::string>{ "TX/RX", "RX2" });
    }
};

// UHD reuses an open device when the result is the same, so a source and a sink share a clock.
uhd::device_addrs_t find(const uhd::device_addr_t& hint)
{
    if (hint.get("type", "") != device_type || !hint.has_key("serial"))
        return {};
    try {
        Setup{ hint };
    } catch (const uhd::value_error&) {
        return { hint }; // UHD swallows a finder's errors; this matches no open device, so `make` raises it
    }
    uhd::device_addr_t found;
    found["type"] = device_type;
    found["serial"] = hint["serial"];
    if (hint.has_key("instance"))
        found["instance"] = hint["instance"];
    return { found };
}

const bool registered = [] {
    auto make = [](const uhd::device_addr_t& args) { return std::make_shared<Device>(Setup(args)); };
    uhd::device::register_device(find, make, uhd::device::USRP);
    return true;
}();

// What `read` makes of the open radio with this serial, or `otherwise`.
template <typename Result, typename Read>
Result inspect(const char* serial, Result otherwise, Read read)
{
    auto world = World::shared();
    std::scoped_lock lock(world->mutex, registry_mutex);
    auto radio = registry[serial].lock();
    return radio ? read(*radio) : otherwise;
}

} // namespace

// The true times at which a radio's latest bursts began. Returns how many were written.
extern "C" size_t twrelay_sent_at(const char* serial, double* times, size_t room)
{
    return inspect(serial, size_t(0), [&](const Radio& radio) {
        size_t count = std::min(room, radio.sent_at.size());
        std::copy(radio.sent_at.end() - count, radio.sent_at.end(), times);
        return count;
    });
}

// Whether radios are receiving on the stepped clock.
extern "C" int twrelay_is_stepping()
{
    auto world = World::shared();
    std::lock_guard lock(world->mutex);
    return world->receiving && !world->real_time;
}

// Whether the stepped clock has long been waiting for this process to finish its work.
extern "C" int twrelay_is_held_up() { return World::shared()->held_up; }

// These two give NaN if no such radio is open.
extern "C" double twrelay_ppm_at(const char* serial, double t)
{
    return inspect(serial, double(NAN), [&](const Radio& radio) { return 1e6 * (radio.oscillator.rate_at(t) - 1); });
}

extern "C" double twrelay_true_time(const char* serial, double reading)
{
    return inspect(serial, double(NAN), [&](const Radio& radio) { return radio.true_time(reading - radio.seconds); });
}

} // namespace twrelay
