// True time. On the stepped clock it moves on only while every other thread of the process is
// asleep, so the host seems infinitely fast, however busy the machine is. On the wall clock it
// waits for nobody.
#pragma once

#include "shared_air.hpp"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <ctime>
#include <filesystem>
#include <fstream>
#include <functional>
#include <mutex>
#include <thread>

namespace twrelay {

constexpr double packet_time = 0.002; // s of samples that come at once, on the wall clock
constexpr double fifo_depth = 0.1;  // s of samples that a radio holds before it overflows
constexpr double patience = 3;      // s of the processor that a step waits for a busy host
constexpr double short_patience = 0.25; // and for one that never rests, or for a fault to be read
constexpr double long_step = 0.05;  // s after which a step counts as held up
constexpr double arrears = 0.25;    // s of the wall clock that time makes up after a delay

class World
{
public:
    std::mutex mutex; // guards all of this, and every radio
    std::condition_variable changed;
    Air air;
    std::unique_ptr<SharedAir> shared_air; // if other processes take part
    bool real_time = false;
    double now = 0, time_step = 0.005; // s
    int receiving = 0; // streams, which move the stepped clock on
    double top_speed = 0; // as a multiple of real time; 0 is no limit
    std::map<const void*, std::function<void()>> after_step; // by owner
    std::atomic<bool> fault_unread{ false }; // gr-uhd naps between polls, so time waits for it
    std::atomic<bool> held_up{ false };      // by a host at work, so that no radio can deliver

    // All radios share one world, which ends when the last of them is closed.
    static std::shared_ptr<World> shared()
    {
        static std::mutex guard;
        static std::weak_ptr<World> current;
        std::lock_guard lock(guard);
        auto world = current.lock();
        if (!world)
            current = world = std::make_shared<World>();
        return world;
    }

    // From now on, follow the wall clock. With a `folder`, share the air and its time with others.
    void follow_wall_clock(const std::string& serial, const std::string& folder)
    {
        if (!real_time)
            origin = wall_clock() - now, real_time = true;
        if (folder.empty())
            return;
        if (!shared_air)
            shared_air = std::make_unique<SharedAir>(fs::absolute(folder), origin);
        if (shared_air->folder != fs::absolute(folder))
            throw std::runtime_error("all virtual radios of one process must name the same air");
        shared_air->join(serial);
        origin = shared_air->origin;
    }

    // Bring `now` up to date before judging anything by it.
    void catch_up()
    {
        if (real_time)
            move_to(wall_clock() - origin);
        if (shared_air)
            shared_air->gather(air, now);
    }

    // Let time pass for a caller who waits for it, if the stepped clock would stand still.
    void idle_until(double t)
    {
        if (!real_time && !receiving)
            move_to(t);
    }

    // Wait for one step of time. On the stepped clock one caller makes it, and the others sleep.
    void await_step(std::unique_lock<std::mutex>& lock)
    {
        if (real_time) {
            double next = (std::floor(now / packet_time) + 1) * packet_time;
            changed.wait_for(lock, Seconds(next - (wall_clock() - origin)));
            return catch_up();
        }
        if (stepping) {
            changed.wait(lock);
            return;
        }
        stepping = true;
        std::chrono::time_point<Clock, Seconds> wall = Clock::now();
        due = now > 0 && top_speed > 0 ? std::max(due, wall - Seconds(arrears)) : wall;
        auto earliest = due += Seconds(top_speed > 0 ? time_step / top_speed : 0);
        lock.unlock();
        std::this_thread::sleep_until(earliest);
        await_idle_host();
        lock.lock();
        stepping = false;
        move_to(now + time_step);
        changed.notify_all();
    }

private:
    using Clock = std::chrono::steady_clock;
    using Seconds = std::chrono::duration<double>;
    bool stepping = false;
    bool restless = false; // the host was still at work when the last step was made
    double origin = 0; // of true time, on the wall clock
    std::chrono::time_point<Clock, Seconds> due; // of the last step
    std::filesystem::path last_awake;               // the thread that held time up last

    static double wall_clock() { return Seconds(Clock::now().time_since_epoch()).count(); }

    void move_to(double t)
    {
        now = t;
        for (const auto& entry : after_step)
            entry.second();
        auto is_over = [&](const auto& burst) { return burst->end() < now - 3 * fifo_depth; };
        air.bursts.erase(std::remove_if(air.bursts.begin(), air.bursts.end(), is_over), air.bursts.end());
    }

    static double cpu_seconds() { return double(std::clock()) / CLOCKS_PER_SEC; }

    static double others_cpu_seconds()
    {
        timespec all, own;
        clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &all), clock_gettime(CLOCK_THREAD_CPUTIME_ID, &own);
        return double(all.tv_sec - own.tv_sec) + 1e-9 * (all.tv_nsec - own.tv_nsec);
    }

    void await_idle_host()
    {
        if (!std::filesystem::exists("/proc/thread-self")) { // not Linux: use the wall clock
            std::this_thread::sleep_for(Seconds(time_step));
            return;
        }
        // A thread that never sleeps must slow time down, not stop it. On a busy machine the
        // wall clock alone would run out on a thread that has hardly had the processor.
        const double wall = wall_clock(), cpu = cpu_seconds();
        auto has_waited = [&](double limit) { return wall_clock() - wall >= limit && cpu_seconds() - cpu >= limit; };
        bool idle;
        do {
            // Each look costs the processor time, so long work is looked at less often.
            std::this_thread::sleep_for(Seconds(std::clamp((wall_clock() - wall) / 8, 2e-4, 5e-3)));
            idle = others_asleep();
            held_up = !restless && wall_clock() - wall > long_step;
        } while ((fault_unread || !idle) && !has_waited(idle || restless ? short_patience : patience));
        restless = !idle, held_up = fault_unread = false;
    }

    static bool awake(const std::filesystem::path& task)
    {
        char text[64] = {};
        std::filebuf stat;
        try {
            if (stat.open(task / "stat", std::ios::in))
                stat.sgetn(text, sizeof text - 1);
        } catch (const std::ios::failure&) { // the thread has just ended
        }
        std::string line(text);
        size_t state = line.rfind(')') + 2;
        return state < line.size() && (line[state] == 'R' || line[state] == 'D');
    }

    bool others_asleep()
    {
        std::error_code ignored;
        auto self = std::filesystem::read_symlink("/proc/thread-self", ignored).filename();
        // Looking at every thread is dear, and the one that was at work probably still is.
        if (!last_awake.empty() && last_awake.filename() != self && awake(last_awake))
            return false;
        double before = others_cpu_seconds();
        for (const auto& task : std::filesystem::directory_iterator("/proc/self/task", ignored))
            if (task.path().filename() != self && awake(task.path())) {
                last_awake = task.path();
                return false;
            }
        // One that ran meanwhile may have woken another that had already been looked at.
        return others_cpu_seconds() - before < 10e-6;
    }
};

} // namespace twrelay
