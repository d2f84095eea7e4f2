// The air between processes. Each radio writes its bursts to a file of its own in one folder, and
// the other processes read them. A file counts only while its writer holds a lock on it, which
// ends with the process, so one that was killed spoils nothing.
#pragma once

#include "air.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <filesystem>
#include <stdexcept>

namespace twrelay {

namespace fs = std::filesystem;

// A header and a ring of pieces of bursts. It has one writer, so nobody waits for anybody.
class BurstFile
{
public:
    struct Header {
        char format[24] = "gr-twrelay air 1";
        double origin = 0; // of true time, on the machine's steady clock
        uint64_t end = 0;  // bytes ever written to the ring
    };
    struct Piece { // its samples follow
        char serial[64];
        double position, latency, multipath, doppler, linewidth, start, phase;
        Ramp sampling, carrier;
        uint32_t seed, count;
    };
    static constexpr uint64_t ring = 1 << 25, longest_piece = 1 << 16;

    BurstFile(const fs::path& path, int flags) : fd(open(path.c_str(), flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0644)) {}
    BurstFile(const BurstFile&) = delete;
    ~BurstFile() { close(fd); }

    const int fd;

    bool read_header(Header& header) const
    {
        return pread(fd, &header, sizeof header, 0) == sizeof header &&
               !std::memcmp(header.format, Header().format, sizeof header.format);
    }
    bool has_writer() const { return flock(fd, LOCK_SH | LOCK_NB) != 0 || (flock(fd, LOCK_UN), false); }

    // `move` is pread or pwrite.
    template <typename Move, typename Byte>
    bool transfer(Move move, Byte* bytes, uint64_t size, uint64_t at) const
    {
        uint64_t first = std::min(size, ring - at % ring);
        return move(fd, bytes, first, sizeof(Header) + at % ring) == ssize_t(first) &&
               (first == size || move(fd, bytes + first, size - first, sizeof(Header)) == ssize_t(size - first));
    }
};

class SharedAir
{
public:
    const fs::path folder;
    double origin; // of the radios that are there already, or else as given

    SharedAir(const fs::path& folder, double origin) : folder(folder), origin(origin) {}
    ~SharedAir()
    {
        while (!ours.empty())
            leave(ours.begin()->first);
    }

    void join(const std::string& serial)
    {
        if (serial.size() >= sizeof BurstFile::Piece::serial || serial.find('/') != serial.npos)
            throw std::runtime_error("with air, a serial has at most 63 characters, and no /");
        std::error_code ignored;
        fs::create_directories(folder, ignored);
        BurstFile turn(fs::weakly_canonical(folder, ignored), O_RDONLY | O_DIRECTORY); // one joins at a time
        if (turn.fd < 0 || flock(turn.fd, LOCK_EX))
            refuse();
        for (const auto& path : listing()) {
            BurstFile file(path, O_RDONLY);
            BurstFile::Header header;
            bool is_ours = file.read_header(header);
            if (is_ours && file.has_writer() && path == path_of(serial))
                throw std::runtime_error("another process already runs " + serial + " in the air " + folder.string());
            if (is_ours && file.has_writer())
                origin = header.origin;
            else if (is_ours || fs::file_size(path, ignored) == 0)
                fs::remove(path, ignored);
        }
        auto writer = std::make_unique<Writer>(path_of(serial));
        writer->header.origin = origin;
        if (writer->file.fd < 0 || flock(writer->file.fd, LOCK_EX) || !writer->commit())
            refuse();
        ours[serial] = std::move(writer);
    }

    void leave(std::string serial)
    {
        if (std::error_code ignored; ours.count(serial))
            fs::remove(path_of(serial), ignored);
        ours.erase(serial);
    }

    // Tell the others of the burst's samples from `first` on.
    void publish(const Burst& burst, size_t first)
    {
        const Radio& radio = *burst.from;
        auto found = ours.find(radio.serial);
        for (; found != ours.end() && first < burst.samples.size(); first += BurstFile::longest_piece) {
            Writer& writer = *found->second;
            uint32_t count = std::min<size_t>(burst.samples.size() - first, BurstFile::longest_piece);
            BurstFile::Piece piece{ {}, radio.position, radio.latency, radio.multipath, radio.doppler, radio.linewidth,
                                    burst.start, burst.phase, burst.sampling, burst.carrier, radio.seed, count };
            radio.serial.copy(piece.serial, sizeof piece.serial - 1);
            if (!writer.append(&piece, sizeof piece) || !writer.append(&burst.samples[first], count * sizeof(sample)) ||
                !writer.commit())
                refuse();
        }
    }

    // Add what the others have published to `air`.
    void gather(Air& air, double now)
    {
        if (now >= next_look)
            look_for_peers(), next_look = now + 0.02;
        for (auto& [inode, peer] : peers)
            read(*peer, air);
    }

private:
    struct Writer {
        BurstFile file;
        BurstFile::Header header;

        explicit Writer(const fs::path& path) : file(path, O_RDWR | O_CREAT | O_EXCL) {}
        bool append(const void* bytes, size_t size)
        {
            header.end += size;
            return file.transfer(pwrite, static_cast<const char*>(bytes), size, header.end - size);
        }
        bool commit() const { return pwrite(file.fd, &header, sizeof header, 0) == sizeof header; }
    };
    struct Peer {
        BurstFile file;
        uint64_t at = 0;
        std::shared_ptr<Burst> burst; // the last one, which its next piece may continue

        explicit Peer(const fs::path& path) : file(path, O_RDONLY) {}
    };
    std::map<std::string, std::unique_ptr<Writer>> ours;
    std::map<ino_t, std::unique_ptr<Peer>> peers;
    double next_look = 0;

    fs::path path_of(const std::string& serial) const { return folder / (serial + ".twrelay-air"); }
    [[noreturn]] void refuse() const
    {
        throw std::runtime_error("cannot use the folder " + folder.string() + " as the air: " + std::strerror(errno));
    }

    std::vector<fs::path> listing() const
    {
        std::vector<fs::path> paths;
        std::error_code failed;
        for (fs::directory_iterator entry(folder, failed), end; !failed && entry != end; entry.increment(failed))
            if (entry->path().extension() == ".twrelay-air")
                paths.push_back(entry->path());
        return paths;
    }

    void look_for_peers()
    {
        decltype(peers) present;
        for (const auto& path : listing())
            if (struct stat facts; !ours.count(path.stem()) && !stat(path.c_str(), &facts)) {
                auto known = peers.find(facts.st_ino);
                present[facts.st_ino] = known == peers.end() ? std::make_unique<Peer>(path) : std::move(known->second);
                peers.erase(facts.st_ino);
            }
        peers = std::move(present);
    }

    void read(Peer& peer, Air& air) const
    {
        BurstFile::Header header;
        if (!peer.file.read_header(header) || header.origin != origin)
            return;
        for (BurstFile::Piece piece; peer.at < header.end;) {
            // The writer may be about to overwrite what a reader this far behind would read.
            if (header.end - peer.at > BurstFile::ring / 2 ||
                !peer.file.transfer(pread, reinterpret_cast<char*>(&piece), sizeof piece, peer.at) ||
                piece.count > BurstFile::longest_piece) {
                peer.at = header.end, peer.burst.reset();
                return;
            }
            if (!peer.burst || peer.burst->start != piece.start)
                air.bursts.push_back(peer.burst = begun(piece));
            auto& samples = peer.burst->samples;
            size_t had = samples.size(), size = piece.count * sizeof(sample);
            samples.resize(had + piece.count);
            peer.file.transfer(pread, reinterpret_cast<char*>(samples.data() + had), size, peer.at + sizeof piece);
            peer.at += sizeof piece + size;
        }
    }

    static std::shared_ptr<Burst> begun(const BurstFile::Piece& piece)
    {
        auto from = std::make_shared<Radio>();
        from->serial.assign(piece.serial, strnlen(piece.serial, sizeof piece.serial));
        from->position = piece.position, from->latency = piece.latency, from->multipath = piece.multipath;
        from->doppler = piece.doppler, from->linewidth = piece.linewidth, from->seed = piece.seed;
        PhaseNoise walk(piece.linewidth, from->key());
        return std::shared_ptr<Burst>(new Burst{ from, piece.start, piece.phase, piece.sampling, piece.carrier, walk, {} });
    }
};

} // namespace twrelay
