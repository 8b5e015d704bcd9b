"""The audit of every example that needs no operator and of three sampling rigs, and the time of a 9-point sweep.

Each has 2,000 trials. Names as arguments choose among them.
"""

import sys
import time
from pathlib import Path

import acquire

CONFIGS = Path(__file__).parent.parent / "configs"


def amplifier_gain(bench):
    for volts in (0, 0.025, 0.05, 0.075, 0.1):
        x = bench["cal"].set("dcv", volts, settle="0.5 s")
        bench.record(x=x, y=bench["dmm"].read("dcv", "10 V", readings=5))
    return acquire.fit(bench.path, x="x", y="y")


def rig(period, nplc, signal, **errors):
    return {
        "instruments": {
            "dmm": {"model": "hp-34401a", "address": "/no/such/dmm", "nplc": nplc, "line_frequency": "50 Hz"}
        },
        "sample": {"period": period, "count": 150, "channels": {"V": {"instrument": "dmm", "range": "10 V"}}},
        "simulate": {"jitter": "6 ms", "dmm": {"signal": signal, **errors}},
    }


def reference():
    """A month of a 10 V reference that drifts by 20 ppm a year and by 0.5 ppm/K, in a room that swings by 2 K."""
    daily = {"kind": "sine", "frequency": 1 / 86400}
    drift = {"kind": "drift", "offset": 10, "rate": 200e-6 / (365.25 * 86400)}
    bench = rig("5 h", 100, [drift, daily | {"amplitude": 10e-6}], noise="3 uV")
    thermometer = {"resolution": 0.1, "accuracy": {"floor": 0.1, "of_reading": "0.2 %"}}
    bench["instruments"]["probe"] = {"model": acquire.meter_from(lambda: 23.0, "°C"), **thermometer}
    bench["sample"]["channels"]["T"] = {"instrument": "probe", "function": "temperature"}
    bench["simulate"]["probe"] = {"signal": daily | {"amplitude": 2, "offset": 23}}
    return bench


def benches():
    examples = [CONFIGS / "scripts" / "amplifier.toml", *sorted(CONFIGS.glob("*.toml"))]
    return {path.stem: path for path in examples if 'model = "manual"' not in path.read_text(encoding="utf-8")} | {
        "sine": rig("100 ms", 1, {"kind": "sine", "amplitude": "2 V", "frequency": "1.3 Hz", "phase": 1}),
        "steady": rig("1 s", 10, {"kind": "drift", "offset": "7 V", "rate": "0.1 uV/s"}, noise="10 uV"),
        "reference": reference(),
    }


def main(names=(), trials=2000):
    for name, bench in benches().items():
        if names and name not in names:
            continue
        started = time.perf_counter()
        result = acquire.audit(bench, trials, script=amplifier_gain if name == "amplifier" else None)
        seconds = time.perf_counter() - started
        held = {c.name: c.observed for c in result.checks if c.kind == "coverage"}
        outside = {name: share for name, share in held.items() if not 0.935 <= share <= 0.975}
        called_nonlinear = max((c.observed for c in result.checks if "nonlinear" in c.name), default=0)
        met = "MISSED" if outside or called_nonlinear > 0.06 or result.verdict != "pass" else "met"
        if held:
            span = f"{min(held.values()):.1%} to {max(held.values()):.1%}"
            print(f"{name}: {len(held)} claims of 95 % held {span} of the time; target 93.5 % to 97.5 %: {met}")
        else:
            print(f"{name}: its claims are all bounds; target at least 95 %: {met}")
        for claim, share in held.items():
            if claim in outside or any(word in claim for word in ("sine", "mean", "drift", "coefficient")):
                print(f"  {share:.1%} {claim}")
        for check in result.checks:
            if check.name not in held:
                print(f"  {check.observed:.1%} ({check.kind}, {check.nominal:.1%}) {check.name}")
        for bow in result.bows:
            print(f"  {bow.name}: detects a bow of {bow.bow * 1e6:.2f} ppm of range ({bow.observed:.0%})")
        if name == "linearity":
            print(f"2,000 trials of 9 points: {seconds:.0f} s; target 60 s: {'met' if seconds < 60 else 'MISSED'}")


if __name__ == "__main__":
    main(sys.argv[1:])
