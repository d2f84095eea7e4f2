// From a device address to a radio. docs/reference/virtual-radio.md lists the arguments.
#pragma once

#include "air.hpp"
#include "models.hpp"

#include <uhd/types/device_addr.hpp>

#include <set>
#include <sstream>

namespace twrelay {

// What real radios and their transports take. They pass, so an address can be rehearsed as it is.
const std::set<std::string> uhd_keys = {
    "type", "serial", "name", "product", "addr", "second_addr", "mgmt_addr", "resource", "fpga", "fw",
    "master_clock_rate", "dboard_clock_rate", "system_ref_rate", "clock_source", "time_source",
    "recv_frame_size", "send_frame_size", "num_recv_frames", "num_send_frames", "recv_buff_size",
    "send_buff_size", "recv_buff_fullness", "ups_per_sec", "ups_per_fifo", "enable_tx_dual_eth",
    "enable_user_regs", "ignore_cal_file", "ignore-cal-file", "self_cal_adc_delay", "ext_adc_self_test",
    "niusrprio_rpc_port", "recv_offload", "send_offload", "use_dpdk", "find_all",
};

// It remembers the keys that were asked for, so that any other can be refused.
class Arguments
{
public:
    explicit Arguments(const uhd::device_addr_t& args) : args(args) {}

    double number(const std::string& key, double usual, double low, double high)
    {
        std::istringstream text(take(key));
        double value = usual;
        if (args.has_key(key) && !(text >> value && text.eof() && low <= value && value <= high)) {
            std::ostringstream allowed;
            allowed << "a number from " << low << " to " << high;
            refuse(key, allowed.str());
        }
        return value;
    }

    // An address cannot hold a comma or an equals sign, so %2C and the like stand for them.
    std::string path(const std::string& key)
    {
        std::string text = take(key);
        if (args.has_key(key) && text.empty())
            refuse(key, "a folder");
        for (size_t at = 0; at + 2 < text.size(); at++)
            if (text[at] == '%' && std::isxdigit(uint8_t(text[at + 1])) && std::isxdigit(uint8_t(text[at + 2])))
                text.replace(at, 3, 1, char(std::stoi(text.substr(at + 1, 2), nullptr, 16)));
        return text;
    }

    Intervals intervals(const std::string& key)
    {
        Intervals result;
        std::istringstream text(take(key));
        for (std::string item; std::getline(text, item, '/');) {
            std::istringstream fields(item);
            double start, length;
            char colon;
            if (!(fields >> start >> colon >> length && fields.eof() && colon == ':' && length > 0))
                refuse(key, "START:LENGTH in seconds, joined by /");
            result.spans.emplace_back(start, start + length);
        }
        return result;
    }

    std::shared_ptr<Model> model()
    {
        std::string name = take("model"), clock = "master_clock_rate";
        if (name == "b200")
            return std::make_shared<B200>(number(clock, 0, B200::slowest_clock, B200::fastest_clock));
        if (name == "n210")
            return std::make_shared<N210>();
        if (name == "x310")
            return std::make_shared<X310>(number(clock, 200e6, 184.32e6, 200e6));
        if (args.has_key("model"))
            refuse("model", "b200, n210 or x310");
        return std::make_shared<Model>();
    }

    void refuse_unknown() const
    {
        for (const auto& key : args.keys()) {
            auto unindexed = key.substr(0, key.find_last_not_of("0123456789") + 1); // as in addr0
            if (known.count(key) || uhd_keys.count(unindexed))
                continue;
            std::string message = "the virtual radio has no argument '" + key + "'. It takes ";
            for (const auto& name : known)
                message += uhd_keys.count(name) ? "" : name + ", ";
            throw uhd::value_error(message + "and UHD's own, such as serial and num_recv_frames");
        }
    }

private:
    uhd::device_addr_t args;
    std::set<std::string> known;

    std::string take(const std::string& key)
    {
        known.insert(key);
        return args.get(key, "");
    }
    [[noreturn]] void refuse(const std::string& key, const std::string& allowed) const
    {
        throw uhd::value_error(key + " must be " + allowed + ", got " + (args[key].empty() ? "nothing" : args[key]));
    }
};

struct Setup {
    std::shared_ptr<Radio> radio = std::make_shared<Radio>();
    std::shared_ptr<Model> model;
    double top_speed, step; // negative if not given
    bool real_time;
    std::string air; // a folder, if other processes share the air

    explicit Setup(const uhd::device_addr_t& address)
    {
        Arguments args(address);
        radio->serial = address["serial"];
        radio->oscillator.rate = 1 + 1e-6 * args.number("ppm", 0, -1000, 1000);
        radio->oscillator.slope = 1e-6 * args.number("drift", 0, -100, 100) / 60;
        radio->position = args.number("pos", 0, -1e5, 1e5);
        radio->snr_db = args.number("snr", 30, -50, 200);
        radio->latency = args.number("latency", 20, 0, 1e4);
        radio->multipath = args.number("multipath", 0.25, 0, 1);
        radio->doppler = args.number("doppler", 0, 0, 200);
        radio->steps = std::floor(std::exp2(args.number("bits", 0, 2, 24) - 1));
        radio->seed = args.number("seed", 1, 0, 4e9);
        radio->overflow = args.intervals("overflow");
        radio->deaf = args.intervals("deaf");
        radio->pause = args.intervals("pause");
        radio->late = args.intervals("late");
        radio->unplug = args.number("unplug", INFINITY, 0, 1e9);
        radio->epoch = 1 + (seed_of(radio->serial) + 2654435761u * radio->seed) * (1000 / 0x1p32);
        radio->phase_noise = PhaseNoise(radio->linewidth = args.number("linewidth", 0, 0, 1e5), radio->key());
        double image = std::pow(10, args.number("image", -INFINITY, -200, 0) / 20);
        std::mt19937 random(seed_of(radio->serial + "|image") + radio->seed);
        for (Side* side : { &radio->rx, &radio->tx })
            side->image = sample(std::polar(image, random() * (2 * pi / 0x1p32)));
        args.number("instance", 0, 0, 1e9); // only the finder reads it
        model = args.model();
        top_speed = args.number("speed", -1, 0, 1e6);
        step = args.number("step", -1, 1e-4, 0.05);
        air = args.path("air");
        real_time = args.number("real_time", 0, 0, 1) || !air.empty();
        args.refuse_unknown();
    }
};

} // namespace twrelay
