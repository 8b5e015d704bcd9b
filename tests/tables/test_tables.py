"""Every way of writing a table reads as its clean twin does, or is refused with its cause."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

from acquire.analysis.data import open_table
from acquire.errors import InputError
from acquire.runfile.export import export
from acquire.tables import sources
from acquire.tables.options import ReadOptions
from acquire.tables.output import write_blocks
from helpers import read_csv, write

pytestmark = pytest.mark.usefixtures("both_readers")

T, V = [0.0, 0.5, 1.0, 1.5], [1.25, -2.5, 0.003, 1234.5]
CLEAN = "t,v\n0,1.25\n0.5,-2.5\n1,0.003\n1.5,1234.5\n"
BODY = CLEAN.partition("\n")[2]
KEITHLEY = "Style,Standard\nAppend Mode,1\nFill Mode,1\nCapacity,100000\nCount,4\nBase Time Seconds,1700000000\n"
LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\nDate\t2024/03/05\n"
    "Time\t10:00:00,5\n***End_of_Header***\t\n\t\nChannels\t1\t\nSamples\t4\t\nY_Unit_Label\tVolts\t\n"
    "X0\t0,0000E+0\t\nDelta_X\t0,5\t\n***End_of_Header***\t\t\nX_Value\tv\tComment\n"
)
TABBED = BODY.replace(",", "\t").replace(".", ",")


def read(path, *names, time=None, **options):
    return open_table(path, names, ReadOptions(**options)).read(names, time=time)


def read_text(tmp_path, text, *names, **options):
    return read(write(tmp_path / "in.txt", text), *(names or ("t", "v")), **options)


TWINS = {
    "tabs": (CLEAN.replace(",", "\t"), "t", "v"),
    "spaces": (" " + CLEAN.replace(",", "   "), "t", "v"),
    "semicolons": (CLEAN.replace(",", ";").replace(".", ","), "t", "v"),
    "spaces and decimal commas": (CLEAN.replace(",", " ").replace(".", ","), "t", "v"),
    "quoted decimal commas": ('t,v\n0,"1,25"\n"0,5","-2,5"\n1,"0,003"\n"1,5","1.234,5"\n', "t", "v"),
    "thousands": (CLEAN.replace("1234.5", '"1,234.5"'), "t", "v"),
    "empty rows and a trailing comma": ("\n\n" + CLEAN.replace("\n", ",\n,,\n\n"), "t", "v"),
    "another case": (CLEAN, "T", "V"),
    "positions": (CLEAN, "1", "#2"),
    "no header": (BODY, "1", "2"),
    "names that are numbers": ("2,1\n" + BODY, "2", "1"),
    "a scanner's channels": ("101,102\n" + BODY, "101", "102"),
    "a scanner's channels, repeated": ("101,102\n" + BODY.replace("\n1,", "\n101,102\n1,"), "101", "102"),
    "models as names": ("5522A,3458A\n" + BODY, "5522A", "3458A"),
    "models as names, by position": ("5522A,3458A\n" + BODY, "1", "2"),
    "a Keithley buffer": (KEITHLEY + "t,v,Unit,Math\n" + BODY.replace("\n", ",Volt DC,F\n"), "t", "v"),
    "a Keithley buffer, by position": (KEITHLEY + CLEAN, "1", "2"),
    "a Keysight oscilloscope": ("x-axis,1\nsecond,Volt\n" + BODY, "x-axis", "1"),
    "a PicoScope": ("Time,Channel A\n(ms),(mV)\n\n0,1250\n500,-2500\n1000,3\n1500,1234500\n", "time", "channel a"),
    "a Rigol": ("X,CH1,Start,Increment,\nSequence,Volt,0,5e-1\n0,1.25,\n1,-2.5,\n2,3e-3,\n3,1234.5,\n", "X", "CH1"),
    "a Tektronix": (
        "Record Length,4,,0,1.25,\nSource,CH1,,0.5,-2.5,\n,,,1,0.003,\n,,,1.5,1234.5,\n", "4", "5",
    ),
    "LabVIEW": (LABVIEW + TABBED, "X_Value", "v"),
    "LabVIEW without X": (LABVIEW + "\t1,25\n\t-2,5\n\t0,003\n\t1234,5\n", "X_Value", "v"),
    "LabVIEW in segments": (LABVIEW + TABBED.replace("1\t", LABVIEW.partition("\t\n\t\n")[2] + "1\t"), "1", "v"),
    "a header in a comment": ("# made today\n# " + CLEAN, "t", "v"),
    "numpy.savetxt": ("# " + CLEAN.replace(",", " "), "t", "v"),
    "a header after a comment": ("# bench 2, second try" + CLEAN.replace("t,", "time,"), "time", "v"),
    "a header after a comment, with spaces": ("# bench 2 " + CLEAN.replace(",", " "), "t", "v"),
    "units in the header": (CLEAN.replace("t,v", "t (s),v [V]"), "t", "v"),
    "units in a header with spaces": (CLEAN.replace("t,v", "t (s),v (V)").replace(",", " "), "t", "v"),
    "names that are units": ("Operator,Kim\ns,V\n" + BODY, "s", "V"),
    "suffixes": ("t,v\n0 s,1.25V\n500 ms,\u22122.5 VDC\n1 s,3000 \u00b5V\n1.5s,1.2345 kV\n", "t", "v"),
    "suffixes with spaces": ("t v\n0 s 1.25 V\n500 ms -2.5 V\n1 s 3 mV\n1.5 s 1.2345 kV\n", "t", "v"),
    "a column of units": ("t,v,unit\n0,1.25,V\n0.5,-2.5,V\n1,3,mV\n1.5,1234.5,V\n", "t", "v"),
    "labels like a zlib header": ("note,t,v\n" + "".join(f"x^2,{row}\n" for row in BODY.split()), "t", "v"),
    "a line break in a cell": ("t,v,note\n" + BODY.replace("1.25", '1.25,"a\n9,9"'), "t", "v"),
}  # fmt: skip


@pytest.mark.parametrize("kind", TWINS)
def test_a_table_reads_as_its_clean_twin(tmp_path, kind):
    text, t, v = TWINS[kind]
    values = read_text(tmp_path, text, t, v).values
    assert (values[t].tolist(), values[v].tolist()) == (T, V)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1250", "cp852"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    (tmp_path / "in.csv").write_bytes(CLEAN.replace("v", "napięcie").replace("\n", end).encode(encoding))
    assert read(tmp_path / "in.csv", "t", "Napięcie").values["Napięcie"].tolist() == V


def test_one_column_with_decimal_commas_is_not_two(tmp_path):
    assert read_text(tmp_path, "v\n1,5\n2,25\n", "v").values["v"].tolist() == [1.5, 2.25]


def test_skipped_rows_are_counted_by_their_reason(tmp_path):
    columns = read_text(tmp_path, CLEAN + "t,v\n2,\n3,9.9E37\n4,-9.90000000E+37\n5,OVLD\n6,N/A\nTotal,7\nThe end\n")
    assert columns.values["v"].tolist() == V
    assert columns.reasons == {"repeated header": 1, "empty": 2, "overload": 3, "summary": 1, "text": 1}
    assert "8 rows were skipped" in columns.notes[-1]


def test_a_labelled_row_without_a_value_is_still_a_row(tmp_path):
    (chunk,) = open_table(write(tmp_path / "in.csv", "note,v\na,1.5\ngap,\nb,11\nThe end\n"), ["v"]).chunks(["v"])
    assert chunk.status.tolist() == ["ok", "empty", "ok"]


def test_a_long_file_is_the_same_across_its_blocks(tmp_path):
    rows = [f"{n},{n / 7!r}" for n in range(120_000)]
    rows[70_000:70_000] = ["3457A,3458A", "# a remark"]
    columns = read_text(tmp_path, "\n".join(["3457A,3458A", *rows]), "3457A", "3458A")
    assert np.array_equal(columns.values["3458A"], np.arange(120_000) / 7)
    assert (columns.skipped, columns.lines[-1]) == (1, 120_003)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "no column 't'; its columns are 'a', 'b'"),
        ("t,v,v\n1,2,3\n", "more than one column 'v'. Give its position: #2 or #3"),
        ("t,v\n0,1.2.3\n1,2\n2,3\n", "line 2: '1.2.3' in column 'v' is not a number"),
        ("t,v\n0,1\n1,2O\n2,3\n", "line 3: '2O'"),
        ("t,v\n0,1\n1,1_0\n", "line 3: '1_0'"),
        ("t,v\n0,1 V\n1,2 A\n", "is in A, and the column is in V"),
        ("t,v\n0,1\n1,2,5\n2,3\n", "line 3: 3 cells"),
        ("t,v\n0,1\n1,2,5\n2\n3,4\n", "line 3: 3 cells"),
        ("t,v\n0,1.5\n1,1e\n2,0x10\n", "line 3: '1e'"),
        ("t\tv\n0\t1,234\n1\t2,345\n", "`decimal`"),
        ("t;v\n0;1,5\n1;2.5\n", "decimal mark"),
        ('t,v\n0,"1\n1,2\n', "line 2: a quotation mark is not closed"),
        ("t,v\n01/02/2024 10:00,1\n01/02/2024 10:01,2\n", "day or the month first: give `dates`"),
        ("t;v\n0,5;1.000\n1;2.000\n", "decimal mark or a thousands separator"),
        ("t,v\n2024-03-05 10:00 IST,1\n", "abbreviation.*`timezone`"),
        ("t,v\n2024-03-05 10:00Z,1\n2024-03-05 11:00,1\n", "only one states its zone"),
        ("t,v\n2024-02-30,1\n", "is not a date"),
        ("t,v\n0,1\n\0\0x\n", "is not a table"),
        ("t,v\n" + "1" * 2_200_000, "limit"),
    ],
    ids=lambda case: case[:30],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_text(tmp_path, text)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read_text(tmp_path, "t\tv\n0\t1,234\n", decimal="comma").values["v"] == [1.234]
    assert read_text(tmp_path, "t\tv\n0\t1,234\n", decimal="point").values["v"] == [1234]
    with pytest.raises(InputError, match="`header` 1 or `header` 0"):
        read_text(tmp_path, "1,2\n2,4\n3,6\n", "1", "2")
    assert read_text(tmp_path, "1,2\n2,4\n3,6\n", "1", "2", header=0).values["2"].tolist() == [2, 4, 6]
    assert read_text(tmp_path, "1,2\n2,4\n3,6\n", "1", "2", header=1).values["2"].tolist() == [4, 6]


# `date -ud "2024-03-05 14:06:07" +%s` gives 1709647567.
@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2024-03-05T14:06:07.123456789Z", {}),
        ("2024-03-05 15:36:07.123456789+01:30", {}),
        ("20240305T090607.123456789-0500", {}),
        ("05.03.2024 14:06:07,123456789", {}),
        ("05/03/2024 14:06:07.123456789", {"dates": "dmy"}),
        ("3/5/24 2:06:07.123456789 PM", {"dates": "mdy"}),
        ("05-Mar-2024 14:06:07.123456789", {}),
        ("March 5, 2024 15:06:07.123456789", {"timezone": "Europe/Warsaw"}),
        ("Tue Mar  5 15:06:07.123456789 CET 2024", {"timezone": "Europe/Warsaw"}),
        ("20240305140607.123456789", {}),
        ("1709647567.123456789", {}),
        ("1.709647567123456789E9", {}),
        ("1709647567123.456789", {}),
        ("1709647567123456789", {}),
    ],
)
def test_times_keep_their_nanoseconds(tmp_path, cell, options):
    columns = read_text(tmp_path, f"t;v\n{cell};1\n", time="t", **options)
    assert (columns.origin, round(columns.values["t"][0] * 1e9)) == (1709647567, 123456789)


@pytest.mark.parametrize(
    ("text", "name", "options"),
    [
        ("d,h,v\n12/03/2024,23:59:59,1\n13/03/2024,00:00:01,2\n", "d+h", {}),
        ("t v\n2024-03-12 23:59:59 1\n2024-03-13 00:00:01 2\n", "t", {}),
        ("t,v\n23:59:59,1\n00:00:01,2\n", "t", {}),
        ("t,v\n2024-10-27 02:59:59,1\n2024-10-27 02:00:01,2\n", "t", {"timezone": "Europe/Warsaw"}),
        ("t_ms,v\n500,1\n2500,2\n", "t", {}),
        ("t,v\n500,1\n2500,2\n", "t", {"time_unit": "ms"}),
    ],
)
def test_two_seconds_apart(tmp_path, text, name, options):
    assert np.diff(read_text(tmp_path, text, name, "v", time=name, **options).values[name]) == [2]


def test_a_spreadsheets_count_of_days_is_not_taken_for_seconds(tmp_path):
    with pytest.raises(InputError, match="`time_unit` d"):
        read_text(tmp_path, "Date,v\n45352,1\n45353,2\n", "Date", time="Date")
    assert "count of days" in read_text(tmp_path, "t,v\n45352,1\n45353,2\n", time="t").notes[0]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_is_read_from_the_sheet_that_has_the_columns(tmp_path):
    start = datetime.datetime(2024, 3, 5, 14, 6, 7)
    rows = [[None, start + datetime.timedelta(seconds=t), v] for t, v in zip(T, [*V[:3], "1234,5"], strict=True)]
    path = workbook(tmp_path / "in.xlsx", about=[["by", "Kim"]], data=[[], ["Bench 2"], [None, "t", 3458], *rows])
    columns = read(path, "t", "3458", time="t")
    assert (columns.origin, columns.values["t"].tolist(), columns.values["3458"].tolist()) == (1709647567, T, V)
    assert columns.lines.tolist() == [4, 5, 6, 7]


def test_two_sheets_with_the_same_columns_need_a_choice(tmp_path):
    path = workbook(tmp_path / "in.xlsx", a=[["v"], [1]], b=[["v"], [2]])
    with pytest.raises(InputError, match="`sheet` with one of 'a', 'b'"):
        read(path, "v")
    assert read(path, "v", sheet="B").values["v"] == [2]


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_WORKBOOK_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "in.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 200_000)
    with pytest.raises(InputError, match="limit"):
        read(tmp_path / "in.xlsx", "v")


def test_a_stray_cell_in_a_sheets_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "v"
    book.save(tmp_path / "in.xlsx")
    with pytest.raises(InputError, match="limit"):
        read(tmp_path / "in.xlsx", "v")


def test_a_run_its_exports_and_arrays_give_the_same_columns(tmp_path, sampling_run):
    for name in ("r.csv", "r.parquet"):
        export(sampling_run, tmp_path / name)
    rows = [row for row in read_csv(tmp_path / "r.csv") if row["value"]]
    arrays = {name: np.array([float(row[name]) for row in rows]) for name in ("t", "value")}
    for data in (sampling_run, tmp_path / "r.csv", tmp_path / "r.parquet", arrays):
        values = read(data, "t", "value").values
        assert all(np.array_equal(values[name], arrays[name]) for name in arrays)
    assert read(sampling_run, "value").units == read(tmp_path / "r.csv", "value").units == {"value": "V"}


def test_interleaved_channels_are_not_taken_for_one(tmp_path):
    text = "channel,t,value,status\na,0,1,ok\nb,0.1,5,ok\na,1,2,ok\n"
    with pytest.raises(InputError, match="`channel` with one of 'a', 'b'"):
        read_text(tmp_path, text, "t", "value")
    assert read_text(tmp_path, text, "t", "value", channel="a").values["value"].tolist() == [1, 2]


def test_an_uncertainty_beside_millivolts_is_in_millivolts_and_may_not_be_in_amperes(tmp_path):
    table = open_table(write(tmp_path / "in.csv", "v (mV),u\n1000,2\n"), ["v", "u"])
    assert table.read(["v"], {"u": "u"}).u["u"] == [0.002]
    assert table.read(["v"], {"u": "3 mV"}).u["u"] == [0.003]
    with pytest.raises(InputError, match="u is in A"):
        table.read(["v"], {"u": "3 mA"})


def test_columns_pass_through_and_text_never_becomes_a_formula(tmp_path):
    table = open_table(write(tmp_path / "in.csv", "value;=x\n-1,5;=1+1\n;-2+3\n9,9E37;@a, b\n"), ["value"])

    def doubled(chunk):
        return {"value": 2 * chunk.values["value"], "status": chunk.status}

    table.extend(tmp_path / "out.csv", ["value"], None, {"value": float, "status": str}, doubled)
    assert [list(row.values()) for row in read_csv(tmp_path / "out.csv")] == [
        ["-1.5", "'=1+1", "-3.0", "ok"],
        ["", "'-2+3", "", "empty"],
        ["9.9E37", "'@a, b", "", "overload"],
    ]
    assert list(read_csv(tmp_path / "out.csv")[0]) == ["input_value", "'=x", "value", "status"]


@pytest.mark.parametrize("text", ["=1", "@1", "+A1", " =A1", "-1-1", "\t=1"])
def test_a_lone_formula_among_plain_cells_is_disarmed(tmp_path, text):
    write_blocks(tmp_path / "out.csv", {"a": str}, [[["-1.5", text]]])
    assert [row["a"] for row in read_csv(tmp_path / "out.csv")] == ["-1.5", f"'{text}"]


def labview_segment(x0, time, values, step="0,5"):
    keys = f"Channels\t1\t\nDate\t2024/03/05\t\nTime\t{time}\t\nX0\t{x0}\t\nDelta_X\t{step}\t\n"
    return f"\t\n{keys}***End_of_Header***\t\t\nX_Value\tv\tComment\n" + "".join(f"\t{v},5\n" for v in values)


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ({"x0": "1,5E+0", "time": "10:00:59,75"}, [1.5, 2]),
        ({"x0": "0,0E+0", "time": "10:01:02,0000000000000000001"}, [2.25, 2.75]),
        ({"x0": "0,0E+0", "time": "10:01:02", "step": "0,25"}, [2.25, 2.5]),
        ({"x0": "0,0E+0", "time": "10:00:59,75"}, "neither X0 nor Time"),
        ({"x0": "2", "time": "10:01:02", "step": "1\t2"}, "Delta_X is not one number"),
    ],
)
def test_labview_segments_without_an_x_column_are_placed_by_their_headers(tmp_path, second, expected):
    text = LABVIEW.partition("\t\n\t\n")[0] + "\t\n" + labview_segment("0,0E+0", "10:00:59,75", range(3))
    text += labview_segment(values=range(2), **second)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_text(tmp_path, text, "X_Value", "v")
    else:
        assert read_text(tmp_path, text, "X_Value", "v").values["X_Value"].tolist() == [0, 0.5, 1, *expected]


def test_european_thousands_pass_through_as_the_same_numbers(tmp_path):
    table = open_table(write(tmp_path / "in.csv", "n;v\n1.234;2.010,5\n7;0,5\nMittelwert;1.005,5\n"), ["v"])
    table.extend(tmp_path / "out.csv", ["v"], None, {}, lambda chunk: {})
    assert read_csv(tmp_path / "out.csv") == [{"n": "1234", "v": "2010.5"}, {"n": "7", "v": "0.5"}]


def test_times_from_a_start_and_a_step_are_written_out(tmp_path):
    table = open_table(write(tmp_path / "in.lvm", TWINS["LabVIEW without X"][0]), ["v"])
    table.extend(tmp_path / "out.csv", ["v"], None, {}, lambda chunk: {})
    assert [float(row["X_Value"]) for row in read_csv(tmp_path / "out.csv")] == T
