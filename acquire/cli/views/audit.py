"""An audit in a terminal."""

from acquire.auditing.audit import AuditResult
from acquire.cli.terminal import COLOURS, notes, say

_CLAIMS = {"coverage": "", "bound": "bound ", "rate": "at most "}


def present(result: AuditResult) -> None:
    say(f"{'Claimed':>15}{'Observed':>10}{'Limits':>16}{'Trials':>8}", "bold")
    for check in result.checks:
        claimed = f"{_CLAIMS[check.kind]}{100 * check.nominal:.3g} %"
        limits = f"{100 * check.low:.1f} to {100 * check.high:.1f}"
        figures = f"{claimed:>15}{100 * check.observed:>8.1f} %{limits:>16}{check.trials:>8}"
        say(f"{figures}  {check.verdict}  {check.name}", COLOURS["fail"] if check.verdict == "fail" else "")
    for bow in result.bows:
        seen = f"{100 * bow.observed:.0f} % of {bow.trials} trials"
        say(f"{bow.name}: a bow of {1e6 * bow.bow:.3g} ppm of range is detected nine times in ten ({seen})")
    notes(result.notes)
    say(f"Verdict: {result.verdict} (on simulators)", COLOURS[result.verdict])
