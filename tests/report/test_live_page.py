"""The live page, in headless Chromium and over plain HTTP."""

import json
import math
import re
import shutil
import socket
import struct
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import acquire
from acquire.report.live import state, watched
from acquire.runfile import database, schema
from acquire.runfile.lock import writing
from acquire.runfile.reader import read_run
from acquire.runfile.writer import appending
from brokers import require
from helpers import started, wait_for, write
from made_calibrations import BENCH, made_calibration, sweep
from made_runs import being_written, reading, records

MS = 10**6
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    program = require(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A tab that fails the test if a script fails, or if the page asks any other server for anything."""
    errors, hosts = [], set()
    with browser.new_page() as tab:
        tab.on("pageerror", lambda error: errors.append(error))
        tab.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
        yield tab
        assert "NaN" not in tab.content()
    assert (errors, len(hosts)) == ([], 1)


def ask(url, path="/state", method="GET", **headers):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply.status, reply.read()


def missed(n):
    return schema.StoredReading(0, n, None, n * MS, None, None, None, None, None, "missed")


@pytest.mark.slow
def test_the_page_follows_a_run_from_before_its_start_until_it_is_killed(tmp_path, page):
    name = "<img src=x onerror=alert(1)>"
    with watched(run := tmp_path / "r.run") as url:
        page.goto(url)
        expect(page.locator("#trouble")).to_contain_text("r.run cannot be read")
        with being_written(run, records(MS, (name,))) as writer:
            expect(page.locator("#status")).to_have_text("running")
            expect(page.locator(".value")).to_have_text("no reading")
            for n in range(1000):
                writer.add(missed(n) if n in (400, 401, 700) else reading(n, MS))
            writer.add(reading(1000, MS)._replace(value=1.234567))
            expect(page.locator(".counts")).to_have_text("1,001 slots: 3 missed")
            expect(page.locator(".value")).to_have_text("1.234567 V")
        expect(page.locator("#status")).to_have_text("interrupted")
        expect(page.locator("h2")).to_have_text(name)
        expect(page.locator("#simulated")).to_be_visible()
        expect(page.locator("#trouble")).to_be_hidden()
        assert page.get_by_label("Value against Time").last.bounding_box()["height"] > page.viewport_size["height"] / 2
        page.get_by_label("Show the timing error").check()
        expect(page.get_by_label("Timing error against Time")).to_have_count(2)
        latest = page.get_by_label("Value against Time").last
        assert [latest.locator(part).get_attribute("d").count("Z") for part in (".trace", ".lost")] == [3, 3]
    expect(page.locator("#trouble")).to_contain_text("No connection")


def test_the_page_follows_a_sweep_inside_its_tolerance_band(tmp_path, page, calibration_run):
    with read_run(calibration_run) as file:
        header, points, taken = file.header, file.points, [row for _, row in file.readings()]
        planned = [schema.Point(r.id, r.sweep, r.nominal) if r in points else r for r in file.records[1:]]
    contents = [replace(header, status="running", end_ns=None), *planned]
    with writing(run := tmp_path / "r.run"), appending(run, False, contents) as writer, acquire.watch(run) as url:
        page.goto(url)
        expect(page.locator("#progress")).to_have_text("0 of 5 points done")
        for entry in [*taken[:10], *points[:2]]:
            writer.add(entry)
        expect(page.locator("#progress")).to_have_text("2 of 5 points done")
        assert [page.locator(f"svg {part}").count() for part in (".point", ".planned", ".band")] == [2, 3, 1]
        for entry in [*taken[10:], *points[2:]]:
            writer.add(entry)
        writer.finish("complete", "", header.end_ns)
        expect(page.locator("#verdict")).to_have_text(acquire.show(calibration_run).verdict)
        # The meter reads 20 ppm high, and is allowed 35 ppm: the errors rise with the level, inside the band.
        centres = page.locator("svg .point circle").evaluate_all("all => all.map(c => c.cy.baseVal.value)")
        assert centres == sorted(centres, reverse=True)
        inside = (
            "c => document.querySelector('.band').isPointInFill(new DOMPoint(c.cx.baseVal.value, c.cy.baseVal.value))"
        )
        assert [circle.evaluate(inside) for circle in page.locator("svg .point circle").all()[1:-1]] == [True] * 3


def test_a_tolerance_with_unequal_or_open_sides_has_its_band(tmp_path, page):
    sides = '{ upper = "1 mV" }', '{ lower = "-1 mV", upper = "3 mV" }', '{ lower = "-3 mV", upper = "1 mV" }'
    text = BENCH + "".join(sweep([1, 2, 3], more=f"tolerance = {side}") for side in sides)
    with acquire.watch(made_calibration(tmp_path / "a.run", text, lambda _: -2e-3)) as url:
        page.goto(url)
        expect(page.locator("svg .band")).to_have_count(3)
        inside = """s => {
            const c = s.querySelectorAll('.point circle')[1];
            return s.querySelector('.band').isPointInFill(new DOMPoint(c.cx.baseVal.value, c.cy.baseVal.value));
        }"""
        assert [chart.evaluate(inside) for chart in page.locator("svg").all()] == [True, False, True]


def test_a_long_run_is_read_in_steps_and_keeps_every_extreme(tmp_path, monkeypatch):
    monkeypatch.setattr(state, "_READING_TIME", 0)
    values = np.random.default_rng(3).normal(size=130_001)
    values[[7, 77_777, 99_999]] = 50, -60, math.nan
    with being_written(run := tmp_path / "r.run", records(MS)) as writer:
        writer.add(schema.Block(0, 0, len(values), "ok", 0, 5000, 100, struct.pack(f"<{len(values)}d", *values)))
        writer.add(schema.Block(0, len(values), 30_000, "gap"))
    live = state.LiveState(run)
    first = live.document()
    assert first["read"] < first["readings"] == 160_001
    assert first["channels"][0]["latest"]["t_last"][-1] == 160.0
    (channel,) = wait_for(lambda: (now := live.document())["read"] == 160_001 and now)["channels"]
    assert channel["counts"] == {"ok": 130_000, "overload": 1, "gap": 30_000}
    whole = channel["whole"]
    buckets = [values[start : start + whole["width"]] for start in range(0, 160_001, whole["width"])]
    assert 400 < len(buckets) <= 800
    assert whole["low"] == [np.nanmin(bucket) if len(bucket) else None for bucket in buckets]
    assert whole["high"] == [np.nanmax(bucket) if len(bucket) else None for bucket in buckets]
    assert (sum(whole["lost"]), whole["early"][0], whole["late"][0]) == (30_001, 5e-6, 5e-6)


def test_a_gap_in_a_collected_copy_is_drawn_once_it_is_filled(tmp_path):
    header, *rest = records(MS)
    with closing(database.connect(run := tmp_path / "r.run", False)) as db:
        database.create(db, [replace(header, message="this copy has a gap"), *rest])
        live = state.LiveState(run)
        for slots, record in (([0, 1, 4], rest[0]), ([2, 3], header)):
            with db:
                database.put_readings(db, [(n + 1, reading(n, MS)) for n in slots])
                database.put(db, [record])
            shown = wait_for(lambda: (now := live.document())["read"] == 5 and now)
    assert shown["channels"][0]["whole"]["low"] == [reading(n, MS).value for n in range(5)]


def test_the_server_only_reads_and_answers_only_to_its_own_name(sampling_run):
    before = sampling_run.read_bytes()
    with started("watch", sampling_run, "--json") as process:
        url = json.loads(process.stdout.readline())["url"]
        assert urlsplit(url).hostname == "127.0.0.1"
        status, body = ask(url)
        assert (status, json.loads(body)["readings"]) == (200, 25)
        assert ask(url, "/", Host="localhost:1")[0] == 200
        assert {ask(url, Host=name)[0] for name in ("rebound.example", "127.0.0.1.example", "[", "")} == {403}
        assert {ask(url, path)[0] for path in ("/server.py", "/../__init__.py", f"/{sampling_run.name}")} == {404}
        assert {ask(url, method=method)[0] for method in ("POST", "PUT", "DELETE")} == {501}
    assert sampling_run.read_bytes() == before


def test_a_bad_file_or_port_is_refused(tmp_path, sampling_run):
    with pytest.raises(acquire.InputError, match="not a run file"), acquire.watch(write(tmp_path / "a.run", "text")):
        pass
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port in (taken.getsockname()[1], 70_000):
            with pytest.raises(acquire.InputError, match=f"port {port}"), acquire.watch(sampling_run, port=port):
                pass


def test_a_derived_quantity_is_on_the_page(tmp_path, page):
    header, *rest = records(MS, ("a", "b"))
    contents = [replace(header, derived={"gap": "b - a"}), *rest]
    with being_written(run := tmp_path / "r.run", contents) as writer, acquire.watch(run) as url:
        page.goto(url)
        for last in (50, 100):
            for n in range(last - 50, last):
                writer.add(reading(n, MS))
                writer.add(reading(n, MS, 1)._replace(value=reading(n, MS).value + 2.5))
            expect(page.locator(".counts").last).to_have_text(f"{last} slots: none missed")
        expect(page.locator("h2")).to_have_text(["a", "b", "gap"])
        expect(page.locator(".value").last).to_have_text(re.compile(r"2\.50* V"))


def test_a_long_trace_in_a_report_zooms_in_on_one_reading(tmp_path, browser, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # rendering is most of the time
    values = 10 + np.random.default_rng(0).normal(0, 1e-6, 20_000)
    values[15_000] += 1e-4
    with being_written(run := tmp_path / "r.run", records(MS, ('"></figure><b>',), timing="instrument")) as writer:
        writer.add(schema.Block(0, 0, len(values), "ok", 0, 0, 100, values.tobytes()))
    acquire.write_report(run, tmp_path / "r.html")
    with browser.new_page(offline=True) as tab:
        tab.goto((tmp_path / "r.html").as_uri())
        expect(tab.locator("figcaption")).to_contain_text("each 25 slots")
        box = tab.locator("figure svg").bounding_box()
        tab.mouse.move(box["x"] + 0.745 * box["width"], box["y"] + 100)
        tab.mouse.down()
        tab.mouse.move(box["x"] + 0.765 * box["width"], box["y"] + 100)
        tab.mouse.up()
        expect(tab.locator("figcaption")).not_to_contain_text("each")
        ticks = tab.locator("figure svg text").all_text_contents()
        assert ({"15.00", "10.00010"} <= set(ticks), tab.locator("b").count()) == (True, 0)
        tab.locator("figure svg").dblclick()
        expect(tab.locator("figcaption")).to_contain_text("each 25 slots")


def test_an_alarm_stands_at_the_top_until_it_is_cleared(tmp_path, page):
    def event(number, state):
        return schema.Event(number, MS, MS, "alarm", "<b>v</b> is high", 0, {"state": state, "t": 1.5 + number})

    with being_written(run := tmp_path / "r.run", records(MS, ("v",))) as writer, watched(run) as url:
        writer.add(reading(0, MS))
        writer.add(event(0, "high"))
        page.goto(url)
        expect(page.locator("#alarms")).to_have_text("ALARM since 1.5 s: <b>v</b> is high")
        writer.add(event(1, "ok"))
        expect(page.locator("#facts")).to_contain_text("alarms cleared: 1")
        expect(page.locator("#alarms")).to_be_empty()
