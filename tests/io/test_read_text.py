"""Text files as people have them. Each case states the intervals that it must give."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mapkit as mk
from mapkit.errors import InputError, MapkitWarning, TooLargeError
from mapkit.io.parsing import sources

GAPS = np.round(np.random.default_rng(1).exponential(2, 60) + 0.01, 4)
TIMES = np.append(0, np.cumsum(GAPS))
WHOLE = np.random.default_rng(2).integers(1, 4000, 60)


def read(text, **options):
    return mk.read_trace(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def rows(template, values=GAPS):
    """Write one line for each value x, with its index i, a size s and x with a decimal comma c."""
    lines = (
        template.format(x=x, i=i, s=40 + i * 7919 % 1400, c=f"{x:.4f}".replace(".", ","))
        for i, x in enumerate(values.tolist())
    )
    return "\n".join(lines) + "\n"


LAYOUTS = {
    "one a line": rows("{x}"),
    "no last newline": rows("{x}").strip(),
    "exponents": rows("{x:.18e}"),
    "fortran": rows("  {x:.6E}").replace("E", "D"),
    "trailing commas": rows("{x},"),
    "row of commas": rows("{x}").replace("\n", ","),
    "row of blanks": rows("  {x}").replace("\n", "") + "\n",
    "row with decimal commas": rows("{c}").replace("\n", ";"),
    "row of blanks with decimal commas": rows("{c}").replace("\n", " "),
    "row under a title": "Run 7\n# gaps\n" + rows("{x}").replace("\n", "\t"),
    "labelled row": "gap," + rows("{x}").replace("\n", ","),
    "json list": str(GAPS.tolist()),
    "json list on many lines": "[\n" + rows("  {x},") + "]\n",
    "header": "interval\n" + rows("{x}"),
    "unknown header": "x\n" + rows("{x}"),
    "titles": "Server 7, March 2024\n\nMeasured by probe 2\ngap\n" + rows("{x}"),
    "facts above": "Count,60\nHost,7\n\nname,interval\n" + rows("a,{x}"),
    "units row": "id,gap\n,[s]\n" + rows("{i},{x}"),
    "comments": '# a "quote\n% b\n' + rows("{x}  # so\n\n// c"),
    "commented header": "# size gap\n" + rows("{s} {x}"),
    "hash as a name": "#,gap,size\n" + rows("{i},{x},{s}"),
    "index": rows("{i},{x}"),
    "pandas series": pd.Series(GAPS).to_csv(),
    "r table": '"gap" "size"\n' + rows('"{i}" {x} {s}'),
    "ids": "id,value\n" + rows("{s},{x}"),
    "tabs": "size\tiat_ms\n" + rows("{s}\t{x}"),
    "aligned tabs": rows("{i}\t\t{x}"),
    "aligned blanks": "   n    inter-arrival time\n" + rows("{i:4d} {x:12.4f}"),
    "semicolons": "sep=;\nNr;Abstand;Größe\n" + rows("{i};{c};{s}"),
    "blanks with decimal commas": rows("{i} {c}"),
    "decimal commas alone": rows("{c}"),
    "quoted decimal commas": "id,gap\n" + rows('{i},"{c}"'),
    "all quoted": '"id","gap"\n' + rows('"{i}","{x}"'),
    "quoted text": "who,gap\n" + rows('"Doe, ""J"" {i}",{x}'),
    "line breaks in quotes": "note,gap\n" + rows('"one\n2,3\n# three",{x}'),
    "stray quote": "disk,gap\n" + rows('5" disk,{x}'),
    "stray delimiters after": "gap,text\n" + rows("{x},a", GAPS[:40]) + rows("{x},a,b", GAPS[40:]),
    "database": " id | gap\n----+-----\n" + rows(" {i} | {x}") + "(60 rows)\n",
    "markdown": "| id | gap |\n|---|---|\n" + rows("| {i} | {x} |"),
    "total": "id,gap\n" + rows("{i},{x}") + ",\nTotal,123.4\nMean,2.05\nEnd of report\n",
    "bare sum": rows("{x}") + f"{GAPS.sum():.4f}\n",
    "two files joined": "gap\n" + rows("{x}", GAPS[:9]) + "\ufeffgap\n" + rows("{x}", GAPS[9:]),
    "units": rows("{x} s", GAPS[:30]) + rows("{x:.1f} ms", GAPS[30:] * 1000),
    "durations": pd.Series(pd.to_timedelta(GAPS, "s"), name="x").to_csv(index=False),
    "timestamps": rows("{x:.4f}", TIMES),
    "newest first": rows("{x:.4f}", TIMES[::-1]),
    "times and sizes": rows("{x:12.6f} {s:5d}", TIMES),
    "times and their steps": pd.DataFrame({"time": TIMES, "gap": [None, *GAPS]}).to_csv(),
    "a first step of NaN": "gap\nNaN\n" + rows("{x}"),
    "arrival and service": "arrival_time,service_time\n" + rows("{x:.4f},{s}.5", TIMES),
    "epoch seconds": rows("{x:.4f},{s}", TIMES + 1.7e9),
    "epoch milliseconds": "ts\n" + rows("{x:.1f}", TIMES * 1e3 + 1.7e12),
    "spreadsheet days": "date\n" + rows("{x:.15f}", 45_000 + TIMES / 86400),
    "full-width digits": rows("{x}").replace("1", "１").replace(".", "．"),
    "a bad first cell elsewhere": "gap,who,size\n" + rows("{x},a,{s}").replace(",40", ",x", 1),
    "a bad first cell beside dates": "at,n\n"
    + rows("2024-05-01T10:00:00,{s}", GAPS[:1]).replace("40", "x")
    + "".join(f"{pd.Timestamp('2024-05-01 10:00') + pd.Timedelta(t, 's')},1\n" for t in TIMES[1:]),
    "proxy log": rows("{x:.4f} {s} 10.0.0.1 TCP_MISS/200 GET http://a.example/{i}", TIMES + 1.7e9),
    "kernel log": rows("[{x:12.6f}] eth0: link {s}", TIMES),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    assert_allclose(read(LAYOUTS[name]).intervals, GAPS, atol=2e-6)


@pytest.mark.parametrize("name", ["line breaks in quotes", "row of blanks", "total", "semicolons"])
def test_a_block_may_end_anywhere(name, monkeypatch):
    def small_chunks(self):
        return (LAYOUTS[name][i : i + 37] for i in range(0, len(LAYOUTS[name]), 37))

    def start(self, *args):
        original(self, *args)
        self.chunks = lambda: small_chunks(self)

    original = sources.Text.__init__
    monkeypatch.setattr(sources.Text, "__init__", start)
    assert_array_equal(read(LAYOUTS[name]).intervals, GAPS)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(encoding, newline):
    text = ("Größe;Lücke\n" + rows("{s};{c}")).replace("\n", newline)
    assert_array_equal(read(text.encode(encoding), column="lücke").intervals, GAPS)


@pytest.mark.parametrize(("page", "name"), [("cp1251", "интервал"), ("cp932", "間隔")])
def test_a_name_is_found_in_its_code_page(page, name):
    text = f"a,{name}\n" + rows("{s},{x}")
    assert_array_equal(read(text.encode(page), column=name).intervals, GAPS)


def zipped(data):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("gaps.csv", data)
    return content.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed(pack, tmp_path):
    (path := tmp_path / "any name").write_bytes(data := pack(rows("{x}").encode()))
    assert_array_equal(mk.read_trace(path).intervals, GAPS)
    with pytest.raises(InputError, match="damaged"):
        read(data[:-20])


@pytest.mark.parametrize("style", ["{x!r}", "{x:.17g}", "{x:.25f}", "{x:.18e}"])
def test_every_bit_of_a_float_survives(style):
    values = np.random.default_rng(3).lognormal(0, 4, 3000)
    assert_array_equal(read(rows(style, values)).intervals, values)


@pytest.mark.parametrize("digits", [0, 3, 6, 9])
def test_epoch_times_keep_every_digit(digits):
    ticks = 1_700_000_000 * 10**digits + np.cumsum(WHOLE)
    assert_allclose(read(rows("{x}", ticks)).intervals, WHOLE[1:] / 10**digits, rtol=1e-15)


def test_decimal_epoch_times_keep_every_digit():
    text = rows("1700000000.{x:09d}", np.cumsum(WHOLE))
    assert_allclose(read(text).intervals, WHOLE[1:] / 1e9, rtol=1e-15)


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "\u00a0,", "'."])
def test_thousands_separators(marks):
    cells = [f"{x + 0.25:,.2f}".translate(str.maketrans(",.", marks)) for x in WHOLE]
    assert_array_equal(read("gap\n" + "\n".join(cells)).intervals, WHOLE + 0.25)


def test_a_late_decimal_mark_is_judged_when_it_comes():
    text = "id;gap\n" + "".join(f"{i};{i * 7919 % 97 + 1}\n" for i in range(150_000)) + "0;2,50\n"
    assert read(text).intervals[-1] == 2.5


AMBIGUOUS = [
    ("a,b\n" + rows("{s}.5,{x}"), "column=", {"column": "b"}, GAPS),
    ("a,b\n" + rows("{s}.5,{x}"), "column=", {"column": 2}, GAPS),
    ("start,end\n" + rows("{x:.4f},{x:.1f}", TIMES), "column=", {"column": "Start"}, GAPS),
    ("gap\n" + rows('"{x:,}"', WHOLE), "decimal=", {"decimal": "."}, WHOLE),
    (rows("{x:,}", WHOLE).replace(",", "."), "decimal=", {"decimal": ","}, WHOLE),
    ("3,5\n1,25\n7,5\n2,75\n", "decimal=", {"decimal": ","}, [3.5, 1.25, 7.5, 2.75]),
    ("3,5\n1,25\n7,5\n2,75\n", "delimiter=", {"delimiter": ",", "column": 1}, [3, 1, 7, 2]),
    ("1\n2\n4\n", "kind=", {"kind": "timestamps"}, [1, 2]),
    (rows("{x}", np.sort(GAPS)), "sorted", {"kind": "timestamps"}, np.diff(np.sort(GAPS))),
    (rows("{x:.4f}", np.roll(TIMES, 30)), "line 31.*kind=", {"kind": "timestamps"}, GAPS),
    (rows("{x}", 10**9 + WHOLE), "kind=", {"kind": "intervals", "unit": "ns"}, 1 + WHOLE / 1e9),
]


@pytest.mark.parametrize(("text", "message", "options", "expected"), AMBIGUOUS, ids=range(11))
def test_an_ambiguous_file_names_the_option_that_settles_it(text, message, options, expected):
    with pytest.raises(InputError, match=message):
        read(text)
    assert_allclose(read(text, **options).intervals, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,count\n" + rows("{i}0,{s}"), "column="),
        ("eruptions,waiting\n" + rows("{x},{s}"), "several columns"),
        pytest.param(" " * 2**21, "a line of over", id="blanks"),
        ("id,bytes\n" + rows("{i},{s}"), "no column that seems"),
        (rows("{x}", np.array([t // 60 * 100 + t % 60 for t in range(300, 900, 7)])), "colon"),
        ("ts\n0\n" + rows("{x:.4f}", TIMES + 1.7e9), "line 2: 0 is not a time"),
        ("1.70E+12\n" * 30, "rounded"),
        ("", "no data"),
        ("# only\n", "no data"),
        ("gap\n", "no column of numbers"),
        ("5\n", "at least 2"),
        ("0\n0\n0\n", "zero"),
        ('{"D0": [[-1]], "D1": [[1]]}', "JSON"),
        ("\0\1\2\3" * 99, "not text"),
        ("PAR1....", "Parquet"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_what_is_not_a_trace_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("place", [0, 1, 30, 59])
@pytest.mark.parametrize(
    "bad", ["abc", "1.2.3", "about 2", "NaN", "inf", "#N/A", "1e999", "-3", "2,5"]
)
@pytest.mark.parametrize("template", ["{x}", "{i},{x}"])
def test_a_bad_value_is_reported_with_its_line(template, bad, place):
    lines = rows(template).splitlines()
    lines[place] = template.format(x=bad, i=place)
    text = "# one\n" + template.format(x="time", i="id") + "\n\n" + "\n".join(lines)
    with pytest.raises(InputError, match=f"line {place + 4}: "):
        read(text)
    if bad != "-3":
        trace = read(text, skip_bad=True)
        assert_array_equal(trace.intervals, np.delete(GAPS, place))
        assert f"line {place + 4}" in trace.notes[-1]


def test_lines_are_counted_across_blocks_and_quoted_breaks():
    text = "note,gap\n" + '"a\nb",1.5\n"c",0.25\n' * 60_000 + "d,\ne,1\n"
    with pytest.raises(InputError, match="line 180002: .* is empty"):
        read(text)


def test_the_notes_say_what_was_chosen():
    notes = read("id,time,size\n" + rows("{i},{x:.4f},{s}", TIMES[::-1])).notes
    assert "61 timestamps from column 2 ('time')" in notes[0]
    assert "'size'" in notes[1]
    assert "reversed" in notes[2]


def test_slight_disorder_is_sorted_and_reported():
    times = TIMES.copy()
    times[[10, 11, 40, 42]] = times[[11, 10, 42, 40]]
    trace = read(rows("{x:.4f}", times))
    assert_allclose(trace.intervals, GAPS)
    assert "sorted" in trace.notes[-1]


def test_nearly_constant_intervals_are_not_timestamps():
    values = np.where(np.arange(1000) % 250 == 7, 2.0, 1.0)
    assert_array_equal(read(rows("{x}", values)).intervals, values)


def test_doubts_are_warnings():
    with pytest.warns(MapkitWarning, match="order of size"):
        assert_array_equal(read("gap\n" + rows("{x}", np.sort(GAPS))).intervals, np.sort(GAPS))
    with pytest.warns(MapkitWarning, match="One gap"):
        read("timestamp\n" + rows("{x}", np.append(TIMES, 1e5)))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped])
@pytest.mark.parametrize(
    ("limit", "data"), [("MAX_ROWS", b"1\n2\n"), ("MAX_ROWS", b"1,2,"), ("MAX_BYTES", b"1\n")]
)
def test_limits(monkeypatch, tmp_path, pack, limit, data):
    monkeypatch.setattr(sources, limit, 5000)
    (path := tmp_path / "big").write_bytes(pack(data * 5000))
    with pytest.raises(TooLargeError, match="limit"):
        mk.read_trace(path)


@pytest.mark.parametrize(
    "options",
    [
        {"column": "z"},
        {"column": 0},
        {"kind": "gaps"},
        {"unit": "weeks"},
        {"timezone": "Mars/Olympus"},
        {"encoding": "hex"},
        {"delimiter": "ab"},
        {"skip_rows": -1},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        read(rows("{x}"), **options)


def test_a_path_that_cannot_be_read(tmp_path):
    for path, message in [
        (tmp_path / "no", "No such file"),
        (tmp_path, "directory"),
        (GAPS, "Trace"),
    ]:
        with pytest.raises(InputError, match=message):
            mk.read_trace(path)


def test_rows_that_start_as_comments_are_counted():
    trace = read("room,gap\n" + rows("a,{x}") + "#b,1.5\n#c,2.5\n")
    assert_array_equal(trace.intervals, GAPS)
    assert "2 rows that look like data" in trace.notes[-1]
