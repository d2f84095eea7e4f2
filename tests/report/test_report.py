import csv
import json
import tracemalloc
from datetime import datetime, timezone

import numpy as np
import pytest
from gnuradio.twrelay.cli import report
from gnuradio.twrelay.report.analysis import fit_line
from gnuradio.twrelay.report.log_reader import ROLES, LogReader

from support import ROOT, json_lines

RELEASED = ROOT / "tests" / "released" / "ota-log-1.jsonl"
HEADER = json.loads(RELEASED.read_text().splitlines()[0])
PERIOD, DRIFT, STD = 0.122824, 0.8, 15.0


def rounds(role, numbers, began=0.0, clock=0.0, lost=None, std=STD):
    """A node's lines, in a run whose round 0 is at `began`, by a clock that is `clock` ahead."""
    rng = np.random.default_rng([ROLES.index(role), int(began), numbers[0]])
    for number in numbers:
        time, status = began + number * PERIOD, (lost or {}).get(number, "ok")
        wall = datetime.fromtimestamp(1.8e9 + time + clock + rng.uniform(0, 0.02), timezone.utc)
        line = {"role": role, "round": number, "status": status}
        if status == "ok" and role != "relay":
            offset = (4000 + DRIFT * time) * (1 if role == "source1" else -1)
            line |= {"cfo_hz": offset + rng.normal(0, STD), "std_hz": std, "snr_db": 20.0}
        yield line | {"time": wall.isoformat(timespec="milliseconds")}


@pytest.fixture
def write(tmp_path):
    def call(name, *parts, **settings):
        lines = [HEADER | settings, *(line for part in parts for line in part)]
        (tmp_path / name).write_text("".join(json.dumps(line) + "\n" for line in lines))
        return tmp_path / name

    return call


@pytest.fixture
def facts(cli, tmp_path, monkeypatch):
    """Gives the summary and the warnings, and saves the time of drawing."""
    monkeypatch.setattr(report, "SUFFIXES", ("csv",))
    monkeypatch.setattr(report, "check_plot", lambda path: None)

    def call(*logs):
        status, out, err = cli("report", *logs, "--out", tmp_path / "out", "--json")
        assert status == 0, err
        (summary,) = json_lines(out)
        return summary, err

    return call


def table(tmp_path, name):
    with (tmp_path / "out" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def test_released_log(cli, tmp_path):
    status, out, err = cli("report", RELEASED, "--out", tmp_path / "out")
    assert (status, err) == (0, "") and "source1: 2 of 2 rounds" in out
    logged = [x["mismatch_hz"] for x in json_lines(RELEASED.read_text()) if "mismatch_hz" in x]
    assert [float(r["mismatch_hz"]) for r in table(tmp_path, "mismatch")] == pytest.approx(logged)
    assert len(list((tmp_path / "out").iterdir())) == 15
    assert b"/Type3" not in (tmp_path / "out" / "allan.pdf").read_bytes()


@pytest.mark.parametrize("roles", [ROLES, ["relay"]])
def test_long_and_empty_figures_with_odd_causes(cli, write, tmp_path, monkeypatch, roles):
    monkeypatch.setattr(report, "SUFFIXES", ("csv", "png"))
    lost = {5: "=1+$\\bad$\x1b[2J"} | {k: f"flagged: {k}" for k in range(100, 115)}
    parts = [rounds(role, range(400), began, lost=lost) for began in (0, 99) for role in roles]
    status, out, err = cli("report", write("a", *parts), "--out", tmp_path / "out")
    assert (status, err) == (0, "") and "\x1b" not in out
    assert all(row["cause"][0] in 'f"' for row in table(tmp_path, "lost"))


def test_offset_drift_and_losses(facts, write, tmp_path):
    lost = {3: "no beacon", 4: "no beacon", 9: "flagged: clipped"}
    numbers = [*range(500), *range(510, 2000)]
    log = write("a", rounds("source1", numbers, lost=lost), rounds("source2", range(2000)))
    summary, err = facts(log)
    one = summary["roles"]["source1"]
    assert not err and (one["rounds"], one["ok"]) == (2000, 1987)
    assert one["lost"] == {"not logged": 10, "no beacon": 2, "flagged: clipped": 1}
    rows = [row for row in table(tmp_path, "offset") if row["role"] == "source1"]
    time, cfo = (np.array([float(row[name]) for row in rows]) for name in ("time_s", "cfo_hz"))
    assert time[-1] == pytest.approx(1999 * PERIOD)
    (slope, _), covariance = np.polyfit(time, cfo, 1, cov=True)
    assert one["drift_hz_per_s"] == pytest.approx(slope) == pytest.approx(DRIFT, abs=0.02)
    assert one["drift_std_hz_per_s"] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.05)
    assert summary["mismatch"]["rounds"] == 1987
    assert summary["mismatch"]["within_95"] == pytest.approx(0.95, abs=0.02)
    first = table(tmp_path, "allan")[0]
    assert float(first["tau_s"]) == PERIOD
    assert float(first["adev"]) * 915e6 == pytest.approx(STD, rel=0.06)


def test_error_bars_that_are_too_small_show(facts, write):
    summary, _ = facts(write("a", *(rounds(r, range(1000), std=STD / 2) for r in ROLES)))
    mismatch, one = summary["mismatch"], summary["roles"]["source1"]
    assert mismatch["rms_hz"] / mismatch["predicted_rms_hz"] == pytest.approx(2, rel=0.1)
    assert one["offset_std_hz"] == pytest.approx(STD / 1000**0.5, rel=0.1)


@pytest.mark.parametrize("wander", [0, 1])
def test_drift_error_against_the_scatter_of_many_logs(wander):
    rng, time, std = np.random.default_rng(1), np.arange(5000.0), np.linspace(5, 20, 5000)
    offsets = (rng.normal(0, std) + wander * rng.normal(size=5000).cumsum() for _ in range(200))
    lines = [fit_line(time, cfo, std) for cfo in offsets]
    scatter = np.std([line.drift_hz_per_s for line in lines])
    assert np.mean([line.drift_std_hz_per_s for line in lines]) == pytest.approx(scatter, rel=0.2)


@pytest.mark.parametrize("clocks", [(0, 0, 0), (0, 7, -30), (3600, -86400, 30)])
@pytest.mark.parametrize("roles", [ROLES, ROLES[1:]])
def test_three_hosts_and_a_restart(facts, write, tmp_path, clocks, roles):
    """Source 2 misses the first run, and source 1 is itself started again in the last."""
    clock, deaf = dict(zip(ROLES, clocks, strict=True)), dict.fromkeys(range(100, 244), "no beacon")
    seen = {
        "relay": [(range(100), 0), (range(100), 30), (range(100), 100)],
        "source1": [(range(244), 0), (range(100), 30), (range(40), 100)],
        "source2": [(range(10, 100), 30), (range(100), 100)],
    }
    logs = [write(r, *(rounds(r, *run, clock[r], deaf) for run in seen[r])) for r in roles]
    again = write("again", rounds("source1", range(70, 100), 100, clock["source1"]))
    summary, err = facts(again, *reversed(logs))
    assert ("check that they are of one experiment" in err) == (3600 in clocks)
    assert summary["runs"] == 3
    assert summary["roles"]["source1"]["lost"] == {"no beacon": 144, "not logged": 30}
    pairs = table(tmp_path, "mismatch")
    assert [row["run"] for row in pairs] == ["2"] * 90 + ["3"] * 70
    assert float(pairs[-1]["time_s"]) == pytest.approx(100 + 99 * PERIOD, abs=0.03)
    assert summary["roles"]["source2"]["drift_hz_per_s"] == pytest.approx(-DRIFT, abs=0.1)


@pytest.mark.parametrize("clock", [0, 25])
def test_a_join_that_is_a_guess_says_so(facts, write, tmp_path, clock):
    one = write("a", rounds("source1", range(50)), rounds("source1", range(50), 500))
    _, err = facts(one, write("b", rounds("source2", range(50), 500, clock)))
    assert ("more than one" in err) == bool(clock)
    assert {row["run"] for row in table(tmp_path, "mismatch")} == {"2"}


def test_repeats_count_once_and_a_cut_line_is_left_out(facts, write, tmp_path):
    log = write("a", *(rounds(role, range(30)) for role in ROLES))
    whole, _ = facts(log)
    (cut := tmp_path / "cut").write_bytes(log.read_bytes()[:-40])
    summary, err = facts(cut)
    assert "cut off" in err and summary["roles"]["source2"]["rounds"] == 29
    (both := tmp_path / "both").write_bytes(2 * log.read_bytes())
    for logs in [(log, log), (cut, log), (both,)]:
        summary, err = facts(*logs)
        assert summary == whole and "count once" in err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_that_went_through_windows(facts, tmp_path, encoding):
    (tmp_path / "a").write_text(RELEASED.read_text() + "\n", encoding, newline="\r\n")
    assert facts(tmp_path / "a") == facts(RELEASED)


def test_damaged_lines_are_counted(facts, write):
    good = next(rounds("source1", [5]))
    changes = [{"std_hz": 0}, {"cfo_hz": None}, {"cfo_hz": np.nan}, {"round": 1.5}, {"time": 3}]
    bad = [[], 7, {}, good | {"role": "x"}, *(good | change for change in changes)]
    summary, err = facts(write("a", rounds("source1", range(5)), bad, [good | {"new": 1}]))
    assert "9 damaged line(s), the first at line 7" in err
    assert summary["roles"]["source1"]["ok"] == 6


def test_refusals_name_the_cause_and_write_nothing(cli, write, tmp_path):
    (tmp_path / "empty").touch()
    for logs, words in [
        ([tmp_path / "empty"], "is not a log"),
        ([RELEASED.with_name("source2.sigmf-data")], "is not a log"),
        ([RELEASED.with_name("sweep.json")], "is not a log"),
        ([tmp_path / "absent"], "No such file"),
        ([write("later", version=2)], "version 2, and this gr-twrelay reads version 1; upgrade"),
        ([write("bare")], "no rounds"),
        ([write("broken", samp_rate="fast")], "broken round plan"),
        ([RELEASED, write("other", freq=2.4e9)], "freq is 915000000 and 2400000000"),
        ([write(f"at{k}", rounds("relay", range(99), k)) for k in (0, 5)], "from the same time"),
    ]:
        status, out, err = cli("report", *logs, "--out", tmp_path / "out")
        assert status and not out and words in err
    assert not (tmp_path / "out").exists()


def test_only_its_own_files_are_replaced(facts, cli, tmp_path):
    facts(RELEASED)
    facts(RELEASED)
    (mine := tmp_path / "out" / "snr.csv").write_bytes(RELEASED.read_bytes())
    assert "--force" in cli("report", RELEASED, "--out", mine.parent)[2]
    assert "is an input" in cli("report", mine, "--out", mine.parent, "--force")[2]
    assert mine.read_bytes() == RELEASED.read_bytes()
    facts(RELEASED, "--force")
    assert len(table(tmp_path, "snr")) == 4


def test_a_line_costs_only_its_numbers(write):
    log = write("a", rounds("source1", range(10_000)))
    tracemalloc.start()
    LogReader().read(log)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 70 * 10_000
