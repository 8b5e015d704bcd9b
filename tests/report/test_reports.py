import re
from types import SimpleNamespace

import pytest

import acquire
from acquire.metrology.series.stability import AllanPoint
from acquire.procedures.sample import plots
from acquire.units import Scale, format_quantity
from helpers import CALIBRATION, SAMPLING, cli, edited, write


@pytest.mark.parametrize(("run", "figures"), [("calibration_run", 2), ("sampling_run", 5)])
def test_a_report_needs_no_other_file_and_says_that_it_is_simulated(request, tmp_path, run, figures):
    acquire.write_report(request.getfixturevalue(run), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * figures
    assert "<title>SIMULATED" in page


@pytest.mark.parametrize("text", [CALIBRATION, SAMPLING], ids=["calibration", "sampling"])
def test_a_users_text_stays_text(tmp_path, text):
    name = '"<b>$x^$ [red] żółć"'
    bench = write(tmp_path / "b.toml", edited(text, ('"dut"', name), (".dut]", f".{name}]")) + "# </pre><script>")
    assert name[1:-1] in cli("run", bench, "--simulate", "--out", tmp_path / "r.run").stdout
    acquire.write_report(tmp_path / "r.run", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x^$ [red] żółć" in page
    assert not re.search("<b>|<script", page)


@pytest.mark.parametrize(
    ("value", "expanded", "text"),
    [
        (10.0578, 0.0273, "(+10.058 ± 0.027) V"),
        (-0.0004, 0.0996, "(0.00 ± 0.10) V"),
        (12345.0, 1260.0, "(+12300 ± 1300) V"),
    ],
)
def test_a_value_is_rounded_to_match_two_digits_of_its_uncertainty(value, expanded, text):
    assert Scale("V").plus_minus(value, expanded) == text


def test_prefixes():
    assert [format_quantity(value, "s", 2) for value in (1.24e-4, 9.99e-4, 0)] == ["120 µs", "1 ms", "0 s"]


@pytest.mark.filterwarnings("error")
def test_one_allan_point_and_a_unit_with_dollar_signs_are_drawn():
    """At this tau, matplotlib's own limits for one point differ by so little that their logarithms are equal."""
    series = SimpleNamespace(allan=[AllanPoint(tau=0.000949, oadev=1.1, u=0.5, adev=1.1, n=2)], unit="$x^$")
    assert plots.allan(series, simulated=False).startswith("data:image/svg")
