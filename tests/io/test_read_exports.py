"""Files as particular programs and offices write them. Each must give the same arrivals."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mapkit as mk
from mapkit.errors import InputError

RNG = np.random.default_rng(4)
#: Whole seconds over eleven days, with the end of a month among them.
GAPS = 61 + np.round(RNG.exponential(4500, 199))
TIMES = np.append(0, np.cumsum(GAPS)).astype(int)
START = pd.Timestamp("2024-04-25 09:00:07")
SPANS, SIZES = RNG.exponential(3, 200).round(3), RNG.integers(40, 1500, 200)


def read(text, **options):
    return mk.read_trace(io.BytesIO(text.encode()), **options)


def rows(template, times=TIMES):
    """Write a line for each arrival, at t seconds, date d and e seconds from 1970.

    It has the index i, the gap g before it, a duration w, a size s, an end z and an old date o.
    """
    lines = []
    for i, t in enumerate(times.tolist()):
        d, w, s = START + pd.Timedelta(seconds=t), SPANS[i], int(SIZES[i])
        e, g = int(d.timestamp()), t - times[max(i - 1, 0)]
        z, o = d + pd.Timedelta(seconds=s), START - pd.Timedelta(hours=s)
        names = {"t": t, "d": d, "e": e, "i": i + 1, "g": g, "w": w, "s": s, "z": z, "o": o}
        lines.append(template.format(**names, n=s % 7, x=t + 0.25, day=(t + 32407) // 86400))
    return "\n".join(lines) + "\n"


def lines(template, values=GAPS):
    return "".join(template.format(value) + "\n" for value in values)


def wrapped(values, line="{1}", mark=" "):
    cells = [f"{x:.2f}" for x in values]
    return "".join(
        line.format(i + 1, mark.join(cells[i : i + 5])) + "\n" for i in range(0, len(cells), 5)
    )


FRAME = pd.DataFrame({"when": START + pd.to_timedelta(TIMES, "s"), "bytes": SIZES, "rtt": SPANS})
ISO = "{d:%Y-%m-%dT%H:%M:%S}"
FILES = {
    "wireshark": '"No.","Time","Source","Destination","Protocol","Length","Info"\n'
    + rows('"{i}","{t:.6f}","10.0.0.{n}","10.0.0.9","TCP","{s}","443 > 5{s} [ACK] Seq=1, Win=2"'),
    "wireshark dates": '"No.","Time","Source","Length"\n'
    + rows('"{i}","{d:%Y-%m-%d %H:%M:%S},000000","10.0.0.{n}","{s}"'),
    "tshark fields": "frame.number\tframe.time_epoch\tframe.time_delta\tframe.len\n"
    + rows("{i}\t{e}.000000000\t{g:.9f}\t{s}"),
    "tshark frame time": rows("{d:%b %e, %Y %H:%M:%S}.000000000 CEST\t{s}"),
    "tshark summary": rows("{i:5d} {x:.6f} 10.0.0.{n} → 10.0.0.9 TCP {s} 443 → 51000 [ACK]"),
    "tcpdump -tt": rows("{e}.000100 IP 10.0.0.{n}.443 > 10.0.0.9.5100: Flags [.], length {s}"),
    "tcpdump -tttt": rows("{d:%Y-%m-%d %H:%M:%S}.000100 IP a.443 > b.5100: UDP, length {s}"),
    "zeek": "#separator \\x09\n#fields\tts\tuid\tid.orig_p\tduration\n#types\ttime\tstring\n"
    + rows("{e}.000000\tC{s}x\t{s}\t{w}"),
    "call centre": "Call ID,Date,Call Time,Agent,Wait Time,Talk Time\n"
    + rows("C{i},{d:%m/%d/%Y},{d:%I:%M:%S %p},A{n},00:00:1{n},00:0{n}:{o:%H}"),
    "call centre, German": "Datum;Uhrzeit;Wartezeit;Gesprächsdauer\n"
    + rows("{d:%d.%m.%Y};{d:%H:%M:%S};{n};{s}"),
    "call records": "calldate,src,duration,billsec\n" + rows('"{d}",555{s},{s},{n}'),
    "call centre, short dates": "call_id\tdate\tarrival\tq_time\tser_time\n"
    + rows("{i}\t{d:%Y%m%d}\t{d.hour}:{d:%M:%S}\t{n}\t{s}"),
    "help desk": "Ticket,Priority,Submitted,Resolved,Resolution time\n"
    + rows("INC{i},{n},{d:%d/%b/%y %H:%M:%S},{z:%d/%b/%y %H:%M:%S},{w}"),
    "clinic": "Patient,Date of birth,Arrival date,Arrival time\n"
    + rows("{i},{o:%Y-%m-%d},{d:%Y-%m-%d},{d:%H:%M:%S}"),
    "mysql": "+----+-----+\n| id | created_at | total |\n+----+-----+\n"
    + rows("| {i} | {d} | {w} |")
    + "+----+-----+\n200 rows in set (0.01 sec)\n",
    "postgres copy": "COPY public.orders (id, placed, total) FROM stdin;\n"
    + rows("{i}\t{d}+00\t{w}")
    + "\\.\n",
    "sql inserts": rows("INSERT INTO orders VALUES ({i},'{d}',{w});"),
    "sqlite": rows("{i}|{e}|{s}"),
    "sql server": "Id   Logged                  Size\n---- ----------------------- ----\n"
    + rows("{i:<4d} {d}.000 {s}")
    + "\n(200 rows affected)\n",
    "mongo": rows('{{"_id":{{"$oid":"a{i}"}},"t":{{"$date":"' + ISO + 'Z"}},"n":{s}}}'),
    "R write.csv": '"","time","size"\n' + rows('"{i}",{x},{s}'),
    "R write.csv of a vector": '"","x"\n'
    + "".join(f'"{i}",{g:g}\n' for i, g in enumerate(GAPS, 1)),
    "R write.csv2": '"";"arrival";"service"\n' + rows('"{i}";{t},5;{s},25'),
    "R write.table": '"start" "run_time"\n' + rows('"{i}" {x} {w}'),
    "MATLAB -ascii": lines("   {:.7e}"),
    "MATLAB -ascii row": lines("   {:.7e}").replace("\n", "") + "\n",
    "MATLAB -ascii matrix": rows("   {x:.7e}   {s:.7e}"),
    "Octave": "# Created by Octave\n# name: x\n# type: matrix\n# rows: 199\n# columns: 1\n"
    + lines(" {:g}"),
    "pandas with an index": FRAME.to_csv(),
    "pandas with a time index": FRAME.set_index("when").rename_axis(None).to_csv(),
    "pandas printed": FRAME.to_string(),
    "pandas records": FRAME.to_json(orient="records", date_format="iso"),
    "pandas series": pd.Series(GAPS).to_csv(index=False),
    "pandas series of times": pd.Series(TIMES + 36_000.5 * 9).to_csv(index=False),
    "pandas series from zero": pd.Series(TIMES * 1.0).to_csv(index=False),
    "pandas series of dates": FRAME["when"].rename(None).to_csv(index=False),
    "pandas matrix": pd.DataFrame(np.c_[TIMES + 1.7e9, SIZES]).to_csv(index=False),
    "slurm": "JobID|Submit|Start|End|Elapsed\n"
    + rows("{i}|" + ISO + "|{z:%Y-%m-%dT%H:%M:%S}|{z:%Y-%m-%dT%H:%M:59}|00:0{n}:10"),
    "jobs": "job,submit_time,wait_time,run_time,procs\n" + rows("{i},{t},{n},{s},{n}"),
    "block trace": "Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n"
    + lines("{}0000000,hm,1,Read,8192,4096,413", TIMES + 12_816_637_200),
    "blkparse": rows("  8,0    {n} {i:8d} {t:5d}.000000100  {s}  Q   W {s}12 + 8 [kworker]"),
    "storage trace": rows("{n},{s}42,8192,w,{x:.6f}"),
    "strace": rows('{e}.000200 read(3, "ab", {s}) = {s} <{w}>'),
    "nginx": rows('10.0.0.{n} - - [{d:%d/%b/%Y:%H:%M:%S} +0000] "GET / HTTP/1.1" 200 {s} {w}'),
    "jmeter": "timeStamp,elapsed,label,Latency,IdleTime\n" + rows("{e}000,{s},home,{n},0"),
    "a count first": f"{len(GAPS)}\n" + lines("{:.0f}.000001"),
    "a count over times": f"{len(TIMES)}\n" + rows("{e}"),
    "times from zero": rows("{t}"),
    "decimal times from zero": "0\n" + lines("{:.1f}", TIMES[1:]),
    "year, month, day, time": "year,month,day,time\n" + rows("{d:%Y},{d.month},{d.day},{d:%X}"),
    "six parts": "Year;Month;Day;Hour;Min;Sec;Mag\n"
    + rows("{d:%Y};{d.month};{d.day};{d.hour};{d.minute};{d.second},5;{n}"),
    "six parts among blanks": "yr mo dy hr min sec\n"
    + rows("{d:%Y} {d.month} {d.day} {d.hour} {d.minute} {d.second}"),
    "parts in another order": "day,month,year,time\n" + rows("{d.day},{d:%b},{d:%Y},{d:%X}"),
    "parts beside the whole": "year,month,day,hour,ts\n" + rows("{d:%Y,%m,%d,%H},{e}"),
    "a date and parts": "date,hour,minute,second\n" + rows("{d:%Y-%m-%d,%H},{d.minute},{d.second}"),
    "numbered days": "day,time\n" + rows("{day},{d:%X}"),
    "no colons": "date,time\n" + rows("{d:%Y-%m-%d},{d:%H%M%S}"),
    "seconds and a fraction": "tv_sec,tv_usec\n" + rows("{e},75"),
    "json numbers": rows('{{"size": {s}, "ts": {e}.3, "request_time": {w}}}'),
    "json with two dates": rows('{{"user_since": "{o}", "time": "' + ISO + '"}}'),
    "json keys in any order": rows('{{"a": {s}, "ts": {e}}}', TIMES[:99])
    + rows('{{"ts": {e}, "b": "x\\ty"}}', TIMES[99:]),
    "json on many lines": json.dumps([{"at": int(t), "n": 1} for t in TIMES], indent=2),
    "microseconds from 1970": "time (us)\n" + lines("{}000000", TIMES + 10**9),
    ".NET ticks": "timestamp\n" + lines("{}0000000", TIMES + 63_850_000_000),
}  # fmt: skip


@pytest.mark.parametrize("name", FILES)
def test_exports(name):
    gaps = read(FILES[name]).intervals
    # A column of steps starts with a zero.
    assert_allclose(gaps[name == "tshark fields" :], GAPS, atol=1e-5)


@pytest.mark.parametrize("span", ["run_time", "talk time", "elapsed time", "wait", "duration"])
@pytest.mark.parametrize("clock", ["submit", "start", "when", "sec", "offset"])
@pytest.mark.parametrize("value", ["{x}", "{e}"])
def test_a_duration_does_not_beat_a_clock(clock, span, value):
    assert_allclose(read(f"{span},{clock}\n" + rows("{w}," + value)).intervals, GAPS)


@pytest.mark.parametrize("head", ["time_us", "Time (µs)", "tsMicros", "id,time\n,[us]"])
def test_the_unit_in_the_header_beats_the_guess(head):
    text = head + "\n" + lines("7," * ("," in head) + "{}", 10**9 + TIMES)
    assert_allclose(read(text).intervals, GAPS / 1e6)
    assert_allclose(read(text, unit="ms").intervals, GAPS / 1e3)


def test_an_opening_line_is_accounted_for():
    assert "pandas" in read(FILES["pandas series"]).notes[-1]
    assert "Skipped line 1, taken for the number" in read(FILES["a count first"]).notes[-1]
    doubtful = read("199\n" + lines("{:g}"))
    assert len(doubtful) == 200
    assert "skip_rows=1" in doubtful.notes[-1]


@pytest.mark.parametrize(
    ("head", "options", "unit", "said"),
    [
        ("gap (mm:ss)", {}, 1, "minutes and seconds"),
        ("gap [min:sec]", {}, 1, "minutes and seconds"),
        ("gap (hh:mm)", {}, 60, "hours and minutes"),
        ("gap", {"unit": "min"}, 1, "minutes and seconds"),
        ("gap (mm:ss)", {"unit": "h"}, 60, "hours and minutes"),
        ("gap", {}, 60, 'hours and minutes. If .* unit="min"'),
    ],
)
def test_minutes_and_seconds(head, options, unit, said):
    trace = read(head + "\n" + "".join(f"{s // 60:02}:{s % 60:02}\n" for s in SIZES), **options)
    assert_allclose(trace.intervals, SIZES * unit)
    assert pd.Series(trace.notes).str.contains(said).any()


@pytest.mark.parametrize("clock", ["{d:%H%M}", "{d.hour}{d:%M}", "{d.hour},{d.minute}"])
def test_hours_and_minutes_beside_a_date(clock):
    head = "date,hour,minute\n" if "," in clock else "date,time\n"
    trace = read(head + rows("{d:%Y-%m-%d}," + clock))
    assert_allclose(trace.intervals, np.diff((TIMES + 7) // 60 * 60))


AMBIGUOUS = {
    "wrapped": (wrapped(GAPS), 'column="all"', {"column": "all"}),
    "wrapped times": (wrapped(TIMES, mark=","), 'column="all"', {"column": "all"}),
    "printed by R": (wrapped(GAPS, " [{0}] {1}"), 'column="all"', {"column": "all"}),
    "whole numbers in order": ("pos,run_time\n" + rows("{t},{w}"), "column=", {"column": "pos"}),
    "two dates": (rows('{{"a": "{z}", "b": "{d}"}}'), "several", {"column": "b"}),
    "a banner": ("Started\n" + FILES["json numbers"], "record 1", {"skip_rows": 1}),
    "unnamed date": (rows("{d:%Y,%m,%d,%X}"), r"=\[1, 2, 3, 4\]", {"column": [1, 2, 3, 4]}),
    "unnamed parts": (rows("{d:%Y %m %d %H %M %S}"), r"5, 6\]", {"column": [1, 2, 3, 4, 5, 6]}),
    "workload format": (
        "; Version: 2.2\n; MaxJobs: 200\n" + rows("{i} {t} {n} {s} 8 -1 -1 8"),
        "column=",
        {"column": 2},
    ),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_the_advice_leads_to_the_right_data(name):
    text, message, options = AMBIGUOUS[name]
    with pytest.raises(InputError, match=message):
        read(text)
    assert_allclose(read(text, **options).intervals, GAPS)


REFUSED = {
    "counts": ("time,n\n" + rows("{d},{n}", np.arange(200) * 60), "counts per period"),
    "counts by day": ("date,arrivals\n" + rows("{d:%F},{s}", np.arange(200) * 86400), "counts per"),
    "sparse counts": ("t,count\n" + rows("{d},{s}", np.arange(200) * 5 // 4 * 60), "counts per"),
    "a new month": ("day,time\n" + rows("{d.day},{d:%X}"), "starts again"),
    "no year": ("month,day,time\n" + rows("{d.month},{d.day},{d:%X}"), "year, month and day"),
    "an odd time": ("date,time\n" + rows("{d:%F},{d.hour}.{s}"), "several columns"),
    "no dates": ("time\n" + rows("{d:%X}", TIMES * 20), "times of day"),
    "no time": (FILES["no colons"] + "2024-05-30,\n2024-05-30,101010\n", "line 202: .* empty"),
    "no key": (FILES["json numbers"] + '{"size": 1}\n{"ts": 1799999999}', "record 201: 'null'"),
    "broken": (FILES["json numbers"] + '{"size": \n{"ts": 1}\n{"ts": 2}', "record 201: 'broken"),
}  # fmt: skip


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name):
    text, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(text)
