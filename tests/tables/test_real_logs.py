"""Logs in the layouts of real loggers. What a file says about itself is used, or else named in a note."""

from datetime import UTC, datetime, timedelta

import nptdms
import numpy as np
import pytest

import acquire
from acquire.analysis.data import open_table
from helpers import read_csv, write
from made_runs import being_written, reading, records

V = [5.0, 5.011, 5.019, 5.028, 5.039, 5.048, 5.06, 5.073]
START = datetime(2024, 3, 15, 10, tzinfo=UTC)
UNIX = 1710496800  # `date -ud "2024-03-15 10:00" +%s`
TOA5 = '"TOA5","A","CR1000","1"\n"TIMESTAMP","RECORD","Diff_Avg"\n"TS","RN","{}"\n"","","Avg"\n'
HOBO = '"Plot Title: A"\n"#","Date Time, GMT-08:00","Abs Pres, kPa (LGR S/N: 1, SEN S/N: 1)","End (LGR S/N: 1)"\n'
ISO = "{t:%Y-%m-%d %H:%M:%S}"


def rows(form, values=V):
    """Ten seconds apart."""
    return "".join(
        form.format(n=n, s=10 * n, t=START + timedelta(seconds=10 * n), v=v, milli=round(v * 1000), kilo=v / 1000)
        + "\n"
        for n, v in enumerate(values)
    )


def retimed(tmp_path, text, time, value, period=None, **options):
    path = write(tmp_path / "in.txt", text)
    return acquire.retime(path, time=time, value=value, period=period, options=acquire.ReadOptions(**options))


def codes(result):
    return {note.code for note in result.notes} - {"assumed-u", "estimated-period", "no-header", "converted"}


TWO_FIELDS = "#datatype,string,dateTime,double,string\n,result,_time,_value,_field\n"
TWO_FIELDS += rows(",," + ISO + ",{milli},temp") + rows(",," + ISO + ",{v},volts")
LOGS = {
    "a zone and a unit in headings": (
        HOBO + rows("{n},{t:%m/%d/%y %I:%M:%S %p},{kilo},"), "Date Time", "Abs Pres", {}, UNIX + 8 * 3600, "time-zone",
    ),
    "a quoted #, by position": (
        HOBO + rows("{n},{t:%m/%d/%y %I:%M:%S %p},{kilo},"), "2", "3", {}, UNIX + 8 * 3600, "time-zone",
    ),
    "a zone above the table": (
        "Time zone:,UTC+05:30\nd,h,v\n" + rows("{t:%Y-%m-%d,%H:%M:%S},{v}"), "d+h", "v", {}, UNIX - 19800, "time-zone",
    ),
    "a zone's abbreviation": ("Time (PST),v\n" + rows(ISO + ",{v}"), "Time", "v", {}, UNIX, "time-zone"),
    "an offset as the option": (
        "t,v\n" + rows(ISO + ",{v}"), "t", "v", {"timezone": "GMT-08:00"}, UNIX + 8 * 3600, None,
    ),
    "a split date": (
        "Year,Month,Day,Hour,Minute,Second,v\n" + rows("{t:%Y,%m,%d,%H,%M,%S},{v}"),
        "Day+Month+Year+Hour+Minute+Second", "v", {}, UNIX, "split-date",
    ),
    "a split date by position": (
        rows("{t:%Y %m %d %H %M %S} {v}"), "1+2+3+4+5+6", "7", {"timezone": "Europe/Warsaw"}, UNIX - 3600, "split-date",
    ),
    "a day of the year": (
        "year,doy,clock,v\n" + rows("{t:%Y,%j,%H:%M:%S},{v}"), "year+doy+clock", "v", {}, UNIX, "split-date",
    ),
    "hours, minutes and seconds": ("Hour,Min,Sec,v\n" + rows("{t:%H,%M,%S},{v}"), "Hour+Min+Sec", "v", {}, 36000, None),
    "a packed date": ("t;v;\n" + rows("{t:%m%d%Y-%H:%M:%S};{v};"), "t", "v", {}, UNIX, None),
    "TOA5 by position": (TOA5.format("mV") + rows('"' + ISO + '",{n},{milli}'), "1", "3", {}, UNIX, None),
    "a # and an empty column": ("#t,v,event\n" + rows("{s},{v},"), "t", "v", {}, 0, None),
    "three header rows": ("t,v\ns,mV\nSmp,Avg\n" + rows("{s},{milli}"), "1", "2", {}, 0, None),
    "a unit as the heading": ("millis,v\n" + rows("{s}000,{v}"), "millis", "v", {}, 0, None),
    "a unit that changes": ("t,v,,note\n" + rows("{s},{v},V DC,a").replace("5.0,V", "5000,mV"), "t", "v", {}, 0, None),
    "pH is no inductance": ("t,Probe pH\n" + rows("{s},{v}"), "t", "Probe pH", {}, 0, None),
    "a count and an interval": (
        "Sample interval:,10.000\nReading #,Reading\n" + rows("{n},{v}"),
        "Reading #", "Reading", {}, 0, "counted-times",
    ),
    "values and a rate": ("# Sample rate: 100 mHz\nv\n" + rows("{v}"), None, "v", {}, 0, "no-times"),
    "values only": (rows("{v}"), None, "1", {"period": 10}, 0, "no-times"),
    "a Rigol without a count": (
        "CH1,CH2,Start,Increment,\nVolt,Volt,-20,1e1\n" + rows("{v},1,"), "Start", "CH1", {}, -20, None,
    ),
    "a Rigol without a time": (
        "X,CH1,Start,Increment,\nSequence,Volt,-20,1e1\n" + rows("{n},{v},"), None, "CH1", {}, -20, None,
    ),
    "spaces and commas": (rows("{t:%m/%d/%Y %H:%M:%S} {v}C, 26.0C"), "1+2", "3", {}, UNIX, None),
    "newest first": ("t,v\n" + "".join(rows(ISO + ",{v}").splitlines(True)[::-1]), "t", "v", {}, UNIX, "reversed"),
    "two fields": (TWO_FIELDS, "_time", "_value", {"channel": "volts"}, UNIX, None),
    "numbered series": ("t,slot,v\n" + rows("{s},1,{v}\n{s},2,7"), "t", "v", {"channel": "slot=1"}, 0, None),
    "Unix times and decimal commas": (
        "t;v\n" + rows("17104968{s:02}.000;{v}").replace(".", ","), "t", "v", {}, UNIX, None,
    ),
}  # fmt: skip


@pytest.mark.usefixtures("both_readers")
@pytest.mark.parametrize("kind", LOGS)
def test_a_log_gives_its_values_at_their_instants(tmp_path, kind):
    text, time, value, options, start, code = LOGS[kind]
    result = retimed(tmp_path, text, time, value, **options)
    assert (result.start, result.period) == (start, 10)
    assert result.channels[0].value == pytest.approx(V, rel=1e-12)
    assert codes(result) == {code} - {None}


@pytest.mark.usefixtures("both_readers")
@pytest.mark.parametrize(
    ("head", "cell"),
    [
        ("t,n,v\n", "unavailable"),
        ("t,n,v\n", "unknown"),
        (TOA5.format("Deg C"), "-7999"),
        ("# Missing value: -9999\nt,n,v\n", "-9999"),
    ],
)
def test_a_loggers_word_for_no_value_leaves_a_gap(tmp_path, head, cell):
    result = retimed(tmp_path, head + rows(ISO + ",{n},{v}").replace("5.028", cell), "1", "3")
    assert result.channels[0].value == pytest.approx([*V[:3], np.nan, *V[4:]], nan_ok=True)
    assert result.skipped == 1


def test_without_times_an_empty_cell_keeps_its_place(tmp_path):
    result = retimed(tmp_path, "a,v\n" + rows("1,{v}").replace("5.028", ""), None, "v", 10)
    assert result.channels[0].value == pytest.approx([*V[:3], np.nan, *V[4:]], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "time", "value", "code"),
    [
        ("t,v\n" + rows("{s},{v}").replace("5.028", "-999.9"), "t", "v", "suspect-code"),
        ("t,v,flag,unit\n" + rows("{s},{v},ok,mV"), "t", "v", "unused-units"),
        ("t,v,unit\n" + rows("{s},{v},bar").replace("8,bar", "8,mbar"), "t", "v", "unused-units"),
        ("t,,v\n" + rows("{s},mV DC,{v}"), "t", "v", "unused-units"),
        ("t,mV\n" + rows("{s},{v}"), "t", "mV", "unit-as-name"),
        ("Index,v\n" + rows("{n},{v}"), "Index", "v", "counted-times"),
        ("; Samplerate: 100 kHz\nTime,v\n" + rows("{s},{v}"), "Time", "v", "stated-interval"),
        ("a,b,v\n" + rows("{s},7,{v}"), "a+b", "v", "added-times"),
        ("t,sensor,v\n" + rows("{s},a,{v}\n{s}.5,b,{v}"), "t", "v", "several-series"),
    ],
)
def test_what_is_doubtful_is_named(tmp_path, text, time, value, code):
    assert code in codes(retimed(tmp_path, text, time, value))


def test_a_whole_number_beside_positions_stays_a_number_and_is_questioned(tmp_path):
    path = write(tmp_path / "in.txt", rows("{s}\t{v}\t0.01"))
    number, column = (acquire.retime(path, time="1", value="2", u_value=u) for u in ("3", "#3"))
    assert (number.channels[0].u[3], codes(number)) == (pytest.approx(3), {"number-or-column"})
    assert (column.channels[0].u[3], codes(column)) == (pytest.approx(0.01), set())


CHANGES = "t,v\n" + "".join(f"{burst + n / 1000},{n % 2}\n" for burst in (0, 9) for n in range(10))
HOURLY = "t,v\n" + "".join(f"2024-10-27 0{hour}:00,{v}\n" for hour, v in zip("01223456", V, strict=True))


@pytest.mark.parametrize(
    ("text", "time", "value", "words"),
    [
        ("x-axis,2\nsecond,Volt\n" + rows("{s},{v}"), "x-axis", "1", "same column; the columns are 'x-axis', '2'"),
        ("n,when,v\n" + rows("{n},{t:%Y-%m-%d,%H:%M:%S},{v}"), "when", "v", "has 3 names.*`header` 0"),
        (TWO_FIELDS, "_time", "_value", "`channel` chooses one of 'temp', 'volts'"),
        ("t,slot,v\n" + rows("{s},1,{v}\n{s},2,{v}"), "t", "v", "line 3: the time is repeated.*several series"),
        ("t,slot,v\n" + rows("{n},1,{v}\n{n},2,7"), "t", "v", "line 3: the time is repeated.*several series"),
        ("t,v\n5,1\n4,1\n6,1\n2,1\n1,1\n", "t", "v", "line 4: the time goes forward"),
        (HOURLY, "t", "v", "line 5: .*`timezone`"),
        ("y,m,d,v\n2023,2,28,1\n2023,2,29,1\n", "y+m+d", "v", "line 3: .*date that does not exist"),
        ("y,m,d,hhmm,v\n2023,2,28,1030,1\n", "y+m+d+hhmm", "v", "beyond 24 hours"),
        (CHANGES, "t", "v", "nearly all gaps. Give the `period`"),
        ("when,v\n" + rows(ISO + ",{v}"), None, "v", "such as `time` 'when'"),
        ("v\n" + rows("{v}"), None, "v", "Give `time`, or the rows' `period`"),
    ],
    ids=lambda case: str(case)[:20],
)  # fmt: skip
def test_what_is_absurd_is_refused(tmp_path, text, time, value, words):
    with pytest.raises(acquire.InputError, match=words):
        retimed(tmp_path, text, time, value)


def test_a_grid_of_gaps_that_is_asked_for_is_made_with_a_note(tmp_path):
    assert "mostly-gaps" in codes(retimed(tmp_path, CHANGES, "t", "v", "1 ms"))


@pytest.mark.parametrize(("text", "time"), [(HOURLY, "t"), (HOURLY.replace(" ", ",").replace("t,", "d,h,"), "d+h")])
def test_an_hourly_log_passes_a_change_of_the_clocks(tmp_path, text, time):
    result = retimed(tmp_path, text, time, "v", timezone="Europe/Warsaw")
    assert result.start == 1729980000  # `date -d "2024-10-27 00:00 CEST" +%s`
    assert result.channels[0].value == pytest.approx(V)


@pytest.mark.parametrize("rate", [1.1, 4, 10])
def test_rows_that_share_a_whole_second_are_spread_and_covered(rate):
    random = np.random.default_rng(0)
    true = 0.63 + np.arange(400) / rate
    data = {"t": np.rint(true), "v": np.sin(true / 20) + random.normal(0, 1e-4, 400)}
    result = acquire.retime(data, time="t", value="v", period=1 / rate, u_value=1e-4, u_time=0.29 * (rate < 2))
    (v,) = result.channels
    assert "repeated-times" in codes(result)
    assert np.mean((np.abs(v.value - np.sin(v.t / 20)) <= v.U)[np.isfinite(v.value)]) >= 0.93
    assert np.nanstd(v.value - np.sin(v.t / 20)) < 0.5 / 20 / rate


def test_an_uncertainty_follows_the_unit_of_each_row(tmp_path):
    table = open_table(write(tmp_path / "in.csv", "v,unit,u\n990,mV,2\n1.01,V,0.003\n"), ["v", "u"])
    assert table.read(["v"], {"u": "u"}).u["u"] == pytest.approx([0.002, 0.003])


@pytest.mark.usefixtures("both_readers")
@pytest.mark.parametrize(
    "name", ["#1", "# a", "%RH", "//", "Total", "=1+1", "-x", "1", "nan", "a;b\tc|1", 'a, "b"', "channel"]
)
def test_an_export_reads_back_whatever_its_channels_are_called(tmp_path, name):
    with being_written(tmp_path / "r.run", records(1000_000, (name, "other"))) as writer:
        for n, channel in np.ndindex(8, 2):
            writer.add(reading(n, 1000_000, channel)._replace(value=V[n] + channel))
        writer.finish("complete", "", 8000_000)
    acquire.export(tmp_path / "r.run", tmp_path / "r.csv")
    table = open_table(tmp_path / "r.csv", ["t", "value"], acquire.ReadOptions(channel=name))
    assert table.read(["t", "value"]).values["value"].tolist() == V


def test_a_long_export_keeps_every_digit_and_tells_its_progress(tmp_path):
    made = [reading(n, 10**12) for n in range(50_010)]
    made[50_003] = made[50_003]._replace(
        request_ns=None, reply_ns=None, t_ns=None, u_t_ns=None, value=None, status="missed"
    )
    with being_written(tmp_path / "r.run", records(10**12)) as writer:
        for one in made:
            writer.add(one)
        writer.finish("complete", "", made[-1].reply_ns)
    told = []
    acquire.export(tmp_path / "r.run", tmp_path / "r.csv", progress=lambda _, share: told.append(share))
    written, frame = read_csv(tmp_path / "r.csv"), acquire.open_run(tmp_path / "r.run").to_pandas()
    assert told == [50_000 / 50_010, 1]
    assert [float(row["value"]) if row["value"] else None for row in written] == [one.value for one in made]
    assert [float(row["t"]) if row["t"] else None for row in written] == [
        one.t_ns and float(one.t_ns) / 1e9 for one in made
    ]
    assert [row["status"] for row in written] == frame["status"].tolist() == [one.status for one in made]
    assert [datetime.fromisoformat(row["utc"]) for row in written] == frame["utc"].tolist()


def tdms(path, **groups):
    with nptdms.TdmsWriter(path) as writer:
        for half in (slice(3), slice(3, None)):
            writer.write_segment(
                [
                    nptdms.ChannelObject(group, name, np.array(values[half]), properties)
                    for group, channels in groups.items()
                    for name, (values, properties) in channels.items()
                ]
            )
    return path


def test_a_tdms_waveform_has_its_own_times_and_unit(tmp_path):
    fast = {"wf_increment": 0.5, "wf_start_offset": 2.0, "unit_string": "mV"}
    path = tdms(
        tmp_path / "in.tdms", about={"x": (V, {})}, data={"ai0": (V, fast), "ai1": (V[:5], {"wf_increment": 2.0})}
    )
    (v,) = acquire.retime(path, value="ai0").channels
    assert (v.unit, v.t.tolist()) == ("V", [2 + n / 2 for n in range(8)])
    assert v.value == pytest.approx(np.array(V) / 1000)
    both = acquire.fit(path, x="ai0", y="ai1")
    assert (both.n, "different-clocks" in codes(both)) == (5, True)
    with pytest.raises(acquire.InputError, match="no column 'time'"):
        acquire.retime(path, time="time", value=["ai0", "ai1"])
    with pytest.raises(acquire.InputError, match="differ in their start or their interval"):
        acquire.retime(path, value=["ai0", "ai1"], period=1)


def test_a_damaged_tdms_file_is_refused(tmp_path):
    whole = tdms(tmp_path / "in.tdms", data={"v": (V, {})}).read_bytes()
    (tmp_path / "in.tdms").write_bytes(whole[:32] + b"\x07" * 40 + whole[72:])
    with pytest.raises(acquire.InputError, match="damaged"):
        acquire.retime(tmp_path / "in.tdms", value="v", period=1)
