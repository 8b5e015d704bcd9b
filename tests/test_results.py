"""What every result offers to Python: a short repr, a data frame, a plot, HTML, notes with codes, and estimates."""

import copy
import math
import pickle

import GTC
import matplotlib
import numpy as np
import pytest

import acquire
import released_interface
from acquire import metrology
from helpers import CALIBRATION, SAMPLING, cli, edited, write

matplotlib.use("agg")


@pytest.mark.slow
def test_every_result_shows_itself(tmp_path):
    from matplotlib import pyplot

    results = released_interface.results(tmp_path) | {
        "corrected": acquire.correct([1.0, 1.1], calibration=released_interface.RUNS["calibration"])
    }
    results["sweep"] = results["show calibration"].sweeps[0]
    for name, result in results.items():
        assert len(repr(result)) < 160, name
        assert repr(result).startswith(type(result).__name__)
        assert result._repr_html_().startswith("<")
        assert len(result.to_pandas()) or name == "correct"  # its rows went to a file
        assert all(note.code for note in getattr(result, "notes", ()))
        if name.startswith(("check", "plan", "report")):
            with pytest.raises(acquire.InputError, match="nothing to plot"):
                result.plot()
        else:
            (figure := result.plot()).savefig(tmp_path / "figure.svg")
            assert figure.axes[0].lines
            pyplot.close(figure)
    assert results["show calibration"].to_pandas().error.tolist() == [point.error for point in results["sweep"].points]
    assert set(results["show sampling"].to_pandas().channel) == {
        c.name for c in (*results["show sampling"].channels, *results["show sampling"].derived)
    }


def test_notes_keep_their_codes_and_are_printed_once(tmp_path):
    done = cli(
        "run",
        write(tmp_path / "b.toml", edited(SAMPLING, ("count = 25", "count = 3"))),
        "--out",
        tmp_path / "r.run",
        "--simulate",
    )
    assert (done.stdout + done.stderr).count("its specification is for nplc") == 1
    result = acquire.show(tmp_path / "r.run")
    assert result.to_dict()["note_codes"][:2] == ["caveat", "tight-period"]
    assert [note.code for note in pickle.loads(pickle.dumps(copy.deepcopy(result.notes)))][:2] == [
        "caveat",
        "tight-period",
    ]


def test_python_is_told_the_argument_and_the_terminal_the_flag(tmp_path):
    table = write(tmp_path / "t.csv", "t,v\n0,1\n1,2\n2,3\n")
    with pytest.raises(acquire.InputError, match="`u_value`") as raised:
        acquire.retime(table, time="t", value="v")
    assert "--" not in str(raised.value)
    assert "with --u-value" in cli("retime", table, "--time", "t", "--value", "v", "--out", tmp_path / "o.csv").stderr


def test_points_share_their_standards_error(tmp_path):
    text = edited(
        CALIBRATION,
        ('max_output = "12 V"', 'accuracy = { limit = "1000 ppm", k = 2 }\ncommon_share = 1'),
        ("[-10, -5, 0, 5, 10]", "[4, 8]"),
    )
    sweep = acquire.run(write(tmp_path / "b.toml", text), tmp_path / "r.run", simulate=True).sweeps[0]
    low, high = (point.estimate for point in sweep.points)
    assert (low.value, low.u, low.unit) == (sweep.points[0].error, pytest.approx(4 * 500e-6, rel=1e-4), "V")
    assert (high - 2 * low).u < 2e-5  # a gain error cancels, and the meter's own scatter is left
    assert sweep.estimate.covariance == pytest.approx(sweep.covariance)
    assert (low - acquire.show(tmp_path / "r.run").sweeps[0].estimate[0]).u < 1e-12


def test_corrected_readings_and_their_mean_share_the_calibrations_error():
    points = {"reading": [0, 10], "correction": [0, 0], "u": [1e-3, 1e-3]}
    one, other = (acquire.correct(values, calibration=points, u_value=1e-4) for values in ([2.0, 2.0], [7.0]))
    common, own = GTC.ureal(0, 1e-3), [GTC.ureal(0, 1e-4) for _ in range(2)]
    assert one.estimate.u == pytest.approx([(common + own[0]).u] * 2)
    assert (one.estimate[0] - other.estimate[0]).u == pytest.approx((own[0] - own[1]).u)
    assert (one.mean.estimate - other.mean.estimate).u == pytest.approx((own[0] - own[1]).u)


def test_the_means_of_two_channels_on_one_range_are_correlated(tmp_path):
    second = '[sample.channels.w]\ninstrument = "dut"\nrange = "10 V"\n'
    second += '[simulate.dut]\nsignal = { kind = "drift", rate = 0, offset = 8 }\n'
    text = (
        edited(SAMPLING, ('"20 ms"', "0"), ("nplc = 0.02", 'nplc = 0.02\naccuracy = "1 %"\ncommon_share = 1')) + second
    )
    v, w = acquire.run(write(tmp_path / "b.toml", text), tmp_path / "r.run", simulate=True).channels
    assert (v.estimate.value, v.estimate.u) == (v.mean, pytest.approx(0.08 / math.sqrt(3), rel=1e-2))
    assert (v.estimate / w.estimate).u < 1e-4


@pytest.mark.parametrize("n", [30, 2500])
def test_a_fit_of_estimates_carries_their_errors_as_gtc_does(n):
    x = np.linspace(1, 10, n)
    y = 2 + 3 * x + np.random.default_rng(0).normal(0, 0.01, n)
    gain = metrology.type_b(1, 0.002)
    line = metrology.fit_polynomial(x, metrology.type_b(y, 0.01) * gain)
    theirs = GTC.ureal(1, 0.002)
    a, b = GTC.type_b.line_fit(x.tolist(), [GTC.ureal(value, 0.01) * theirs for value in y]).a_b
    assert line.value == pytest.approx([a.x, b.x], rel=2e-4)
    assert line.u == pytest.approx([a.u, b.u], rel=1e-3)
    assert (line["a1"] / gain).u == pytest.approx((b / theirs).u, rel=2e-2)


def test_metrology_offers_conformity_and_the_allan_deviation():
    assert metrology.conformance(0, 1, (-1.959964, 1.959964)) == pytest.approx(0.95)
    verdicts = [metrology.Rule().verdict(metrology.type_b(x, 0.1), (-1, 1)) for x in (0.5, 0.9, 1.3)]
    assert verdicts == ["pass", "indeterminate", "fail"]
    assert metrology.allan_deviation([892, 809, 823, 798, 671, 644, 883, 903, 677], 1) == pytest.approx(
        91.22945
    )  # NBS Monograph 140
