"""Date-times are written by Python's strftime, so their true intervals are known."""

import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mapkit as mk
from mapkit.errors import InputError

SECONDS = np.random.default_rng(1).integers(1, 90_000, 80)
BUSY = np.random.default_rng(2).integers(1, 120, 400)
START = datetime(2023, 12, 20, 22, 5, 7, tzinfo=UTC)


def log(style, gaps=SECONDS, start=START, zone="UTC", header=""):
    times = [start + timedelta(seconds=t) for t in np.append(0, np.cumsum(gaps)).tolist()]
    return header + "".join(t.astimezone(ZoneInfo(zone)).strftime(style) + "\n" for t in times)


def read(text, **options):
    return mk.read_trace(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S+00:00",
        "%Y-%m-%d %H:%M:%S +0000 UTC",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%SZ",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%Y, %I:%M:%S\u202f%p",
        "%d-%b-%Y %H:%M:%S",
        "%d-%b-%y %I.%M.%S %p",
        "%B %d, %Y %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S UTC %Y",
        "%Y年%m月%d日 %H:%M:%S",
        "%j,%Y-%m-%d,%H:%M:%S,ok",
        "%Y%m%d;%H:%M:%S;%f",
        "%m/%d/%Y\t%I:%M:%S\t%p",
        "%Y-%m-%d %H:%M:%S 1%j",
        "%Y-%m-%d %H:%M:%S,2%j5",
        '10.0.0.%d - - [%d/%b/%Y:%H:%M:%S +0000] "GET /a,%M HTTP/1.1" 200 %j "Mozilla (X11; 5; b)"',
        "%b %d %H:%M:%S host sshd[%j]: opened, uid %M",
        "%Y-%m-%d %H:%M:%S INFO a,%M,b\n  File x.py, line 3",
        "\x1b[32m%Y-%m-%d %H:%M:%S\x1b[0m up %j",
        '{"n": %j, "at": "%Y-%m-%dT%H:%M:%SZ"}',
    ],
)
def test_styles(style):
    options = {"delimiter": ","} if style.endswith(",2%j5") else {}
    assert_array_equal(read(log(style), **options).intervals, SECONDS)


@pytest.mark.parametrize(
    "style", ["%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%d %H:%M:%S,%f", "%Y%m%d-%H:%M:%S.%f", "%H:%M:%S.%f"]
)
def test_fractions(style):
    assert_allclose(read(log(style, SECONDS / 100)).intervals, SECONDS / 100, rtol=1e-14)


def test_milliseconds_after_a_comma_in_a_log():
    text = log("%Y-%m-%d %H:%M:%S,%f INFO go", BUSY / 1000).replace("000 INFO", " INFO")
    assert_allclose(read(text).intervals, BUSY / 1000, rtol=1e-14)


def test_nanoseconds_and_mixed_precision():
    cells = ["00", "00.000000001", "00.5", "01.25"]
    trace = read("".join(f"2024-05-01T10:00:{cell}Z\n" for cell in cells))
    assert_allclose(trace.intervals, [1e-9, 0.499999999, 0.75], rtol=1e-15)


def test_old_dates():
    assert_array_equal(read("1600-02-28\n1600-03-01\n2000-03-01\n").intervals / 86400, [2, 146097])


def test_day_or_month_first():
    text = "01/02/2024\n01/03/2024\n01/05/2024\n"
    with pytest.raises(InputError, match='date_order="dmy".*date_order="mdy"'):
        read(text)
    assert_array_equal(read(text, date_order="dmy").intervals / 86400, [29, 61])
    assert_array_equal(read(text, date_order="mdy").intervals / 86400, [1, 2])
    assert_array_equal(read(text + "01/13/2024").intervals / 86400, [1, 2, 8])


def test_the_order_is_not_asked_when_it_cannot_matter():
    start = datetime(2024, 2, 1, tzinfo=UTC)
    assert_array_equal(read(log("%d/%m/%Y %H:%M:%S", BUSY, start)).intervals, BUSY)


@pytest.mark.parametrize(
    "bad", ["2024-02-30 10:00", "2024-01-05 25:00", "soon", "2024-01-05 10:00Z"]
)
def test_a_bad_date_is_reported_with_its_line(bad):
    lines = log("%Y-%m-%d %H:%M:%S", header="when\n").splitlines()
    with pytest.raises(InputError, match="line 8: "):
        read("\n".join([*lines[:7], bad, *lines[7:]]))


NIGHTS = [
    ("Europe/Berlin", datetime(2024, 3, 30, 22, tzinfo=UTC)),
    ("Europe/London", datetime(2024, 10, 26, 22, tzinfo=UTC)),
    ("America/New_York", datetime(2024, 3, 10, 4, tzinfo=UTC)),
    ("America/New_York", datetime(2024, 11, 3, 3, tzinfo=UTC)),
    ("Australia/Sydney", datetime(2024, 4, 6, 13, tzinfo=UTC)),
]


@pytest.mark.parametrize(("zone", "start"), NIGHTS)
def test_daylight_saving(zone, start):
    for style in ("%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S %Z"):
        assert_array_equal(read(log(style, BUSY, start, zone)).intervals, BUSY)
    local = log("%Y-%m-%d %H:%M:%S", BUSY, start, zone)
    for text in (local, "\n".join(local.splitlines()[::-1])):
        with pytest.raises(InputError, match="daylight saving.*timezone="):
            read(text)
        assert_array_equal(read(text, timezone=zone).intervals, BUSY)
    assert_array_equal(read(log("%Y-%m-%d %H:%M:%S", BUSY, start)).intervals, BUSY)


def test_a_time_that_the_clocks_skipped():
    with pytest.raises(InputError, match="line 2: .*did not exist"):
        read("2024-03-31 01:00\n2024-03-31 02:30\n2024-03-31 04:00\n", timezone="Europe/Berlin")


def test_start_and_end_need_a_choice():
    text = log("%Y-%m-%d %H:%M:%S,%Y-%m-%d 23:59:59", header="start,end\n")
    with pytest.raises(InputError, match='column="start"'):
        read(text)
    assert_array_equal(read(text, column="start").intervals, SECONDS)


def test_a_date_and_a_time_can_be_named():
    text = log("%H:%M:%S,%Y-%m-%d,12:00:00", header="in,day,out\n")
    assert_array_equal(read(text, column=["day", "in"]).intervals, SECONDS)


def test_counts_per_minute_are_not_arrivals():
    with pytest.raises(InputError, match="column="):
        read(log("%Y-%m-%d %H:%M,1%M", np.full(50, 60), header="time,requests\n"))


def test_a_coarse_clock():
    text = log("%Y-%m-%d %H:%M:%S", np.random.default_rng(3).exponential(0.2, 5000))
    spread, kept, merged = (read(text, ties=rule) for rule in (None, "keep", "merge"))
    assert spread.scv == pytest.approx(1, abs=0.1)
    assert spread.intervals.min() > 0
    assert "tick of the clock, 1 long" in spread.notes[-1]
    assert spread.mean == pytest.approx(kept.mean, rel=1e-12)
    assert_array_equal(kept.intervals[kept.intervals > 0], merged.intervals)


def test_a_first_row_without_a_time_does_not_hide_the_later_times():
    text = "2024-05-01 a\n" + "".join(f"2024-05-01 0{h}:00 a\n" for h in (1, 3, 4, 7))
    assert_array_equal(read(text, column=1).intervals / 3600, [1, 2, 1, 3])
