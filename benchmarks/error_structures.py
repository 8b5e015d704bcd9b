"""A straight meter against a standard whose errors have each of several physical structures, 2,000 trials each.

Names as arguments choose among them.
"""

import sys

import acquire

VOLTS = {"range": "10 V", "points": [-10, -5, -1, 0, 1, 5, 10], "readings": 4, "settle": "0.1 s"}
MILLIVOLTS = VOLTS | {"range": "100 mV", "points": [-0.1, -0.05, 0, 0.05, 0.1]}
STRUCTURES = {
    "one gain": (VOLTS, {"structure": "gain"}, {}),
    "ranges": (VOLTS, {"structure": "ranges"}, {}),
    "polarities": (VOLTS, {"structure": "polarities"}, {}),
    "bow": (VOLTS, {"structure": "bow"}, {}),
    "a share of 0.8": (VOLTS, {"common_share": 0.8}, {}),
    "thermal voltages": (MILLIVOLTS | {"term": {"name": "thermal voltages", "floor": "3 uV"}}, {}, {}),
    "growing noise": (VOLTS, {}, {"noise": "10 uV", "noise_of_reading": "20 ppm"}),
    "settling": (VOLTS, {"creep": "100 ppm", "creep_time": "2 s"}, {}),
}


def bench(sweep, of_source, of_meter):
    return {
        "instruments": {
            "cal": {"model": "fluke-5522a", "address": "/no/such/cal", "max_output": "12 V"},
            "dut": {"model": "hp-34401a", "address": "/no/such/dut"},
        },
        "calibrate": {"source": "cal", "meters": ["dut"], "sweep": [sweep]},
        "simulate": {"cal": of_source, "dut": of_meter},
    }


def main(names=(), trials=2000):
    for name in names or STRUCTURES:
        result = acquire.audit(bench(*STRUCTURES[name]), trials)
        points, line, (nonlinear,) = (
            [check.observed for check in result.checks if any(word in check.name for word in words)]
            for words in (["of point"], ["gain", "offset"], ["nonlinear"])
        )
        met = "met" if min(points) >= 0.935 and nonlinear <= 0.06 and result.verdict == "pass" else "MISSED"
        print(
            f"{name}: points held {min(points):.1%} to {max(points):.1%}, the line at least {min(line):.1%}; "
            f"called nonlinear in {nonlinear:.2%}; targets 93.5 % and 6 %: {met}"
        )
        for check in (check for check in result.checks if check.verdict == "fail"):
            print(f"  {check.observed:.1%} {check.name}")


if __name__ == "__main__":
    main(sys.argv[1:])
