"""The audit of every example that needs no operator, over 2,000 trials, and the time of a 9-point sweep."""

import time
from pathlib import Path

import acquire

CONFIGS = Path(__file__).parent.parent / "configs"


def amplifier_gain(bench):
    for volts in (0, 0.025, 0.05, 0.075, 0.1):
        x = bench["cal"].set("dcv", volts, settle="0.5 s")
        bench.record(x=x, y=bench["dmm"].read("dcv", "10 V", readings=5))
    return acquire.fit(bench.path, x="x", y="y")


def main():
    scripts = {CONFIGS / "scripts" / "amplifier.toml": amplifier_gain}
    for bench in (*scripts, *sorted(CONFIGS.glob("*.toml"))):
        if 'model = "manual"' in bench.read_text(encoding="utf-8"):
            continue
        started = time.perf_counter()
        result = acquire.audit(bench, 2000, script=scripts.get(bench))
        seconds = time.perf_counter() - started
        held = {c.name: c.observed for c in result.checks if c.kind == "coverage"}
        held |= {c.name: 1 - c.observed for c in result.checks if "nonlinear" in c.name}
        outside = {name: share for name, share in held.items() if not 0.935 <= share <= 0.975}
        met = "MISSED" if outside or result.verdict != "pass" else "met"
        if held:
            span = f"{min(held.values()):.1%} to {max(held.values()):.1%}"
            print(f"{bench.stem}: {len(held)} claims of 95 % held {span} of the time; target 93.5 % to 97.5 %: {met}")
        else:
            print(f"{bench.stem}: its claims are all bounds; target at least 95 %: {met}")
        for name, share in outside.items():
            print(f"  {share:.1%} {name}")
        for check in result.checks:
            if check.name not in held:
                print(f"  {check.observed:.1%} ({check.kind}, {check.nominal:.1%}) {check.name}")
        for bow in result.bows:
            print(f"  {bow.name}: detects a bow of {bow.bow * 1e6:.2f} ppm of range ({bow.observed:.0%})")
        if bench.stem == "linearity":
            print(f"2,000 trials of 9 points: {seconds:.0f} s; target 60 s: {'met' if seconds < 60 else 'MISSED'}")


if __name__ == "__main__":
    main()
