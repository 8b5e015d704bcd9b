"""The report of a script's run."""

from acquire.procedures.script.evaluation import evaluate
from acquire.procedures.script.text import channel_facts, rows_table
from acquire.report.figure import draw, drawing
from acquire.report.page import write_page
from acquire.report.report import ReportRequest
from acquire.runfile.reader import RunFile

_MOST_ROWS, _MOST_CHARTS = 2000, 24


def write(run: RunFile, request: ReportRequest) -> None:
    out, result, images = request.plain_page(run), evaluate(run), []
    for chart in result._charts()[:_MOST_CHARTS]:
        with drawing("", "", result.simulated) as plot:
            draw(plot.axes, chart)
        images.append((chart.y_label, plot.uri))
    parts = {"table": rows_table(result, _MOST_ROWS), "channels": channel_facts(result), "images": images}
    write_page(
        out, "acquire.procedures.script", "script.html", result=result, bench_text=run.header.bench_text, **parts
    )
