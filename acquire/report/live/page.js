// Asks for the run's state and draws it.

import { envelopeChart, sweepChart } from "./chart.js";

const INTERVAL = { behind: 20, running: 500, ended: 3000, patience: 20000 };
const AROUND_A_TRACE = 72; // pixels of heading and caption
const VERDICTS = ["pass", "fail", "indeterminate", "incomplete"];
const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
let shown = null;

function html(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// The width of each of so many columns, which the style sheet stacks when they do not fit side by side.
function columnWidth(columns) {
  const width = byId("content").clientWidth;
  return columns === 2 && width >= 904 ? (width - 24) / 2 : width;
}

function channelSection(channel, behind, height, timed, alarmed = false) {
  const { whole, latest, unit } = channel;
  const each = whole.width > 1 ? `: least to greatest of each ${count(whole.width)} slots` : "";
  const views = [[`${behind ? "The run, as far as read" : "The whole run"}${each}`, whole]];
  if (whole.width > 1) views.push([`The latest ${count(latest.slots)} slots`, latest]);
  const width = columnWidth(views.length);
  const columns = views.map(([caption, envelope]) => html("div", {}, html("figure", {},
    html("figcaption", {}, caption),
    envelopeChart(envelope, envelope.low, envelope.high, { width, height, yUnit: unit, yLabel: "Value" }),
    timed ? envelopeChart(envelope, envelope.early, envelope.late, { width, height: 150, yUnit: "s", yLabel: "Timing error" }) : "")));
  const lost = Object.entries(channel.counts).filter(([status]) => status !== "ok");
  const reasons = lost.map(([status, number]) => `${count(number)} ${status}`).join(", ");
  return html("section", { className: alarmed ? "alarmed" : "" },
    html("header", {},
      html("h2", {}, channel.name), html("span", { className: "aside" }, channel.setup),
      html("span", { className: "counts aside" }, `${count(whole.slots)} slots${behind ? " read so far" : ""}: `,
        lost.length ? html("span", { className: "lost" }, reasons) : "none missed"),
      html("output", { className: "value", ariaLive: "off" }, channel.value)),
    html("div", { className: "columns" }, ...columns));
}

const isBehind = (state) => state.read < state.readings;

function samplingContent(state) {
  const behind = isBehind(state);
  const progress = html("p", { id: "reading" }, "Reading the file ", html("progress", { max: state.readings || 1, value: state.read }));
  // The traces share the window's height.
  const room = innerHeight - (byId("content").getBoundingClientRect().top + scrollY) - 40;
  const height = Math.max(Math.floor(room / (state.channels.length + state.derived.length)) - AROUND_A_TRACE, 190);
  const derived = state.derived.length ? "Derived values come from corrected readings at common instants. " : "";
  return [
    ...(behind ? [progress] : []),
    ...state.channels.map((channel) => channelSection(channel, behind, height, byId("timing").checked,
      state.alarms.some((alarm) => alarm.channel === channel.name))),
    ...state.derived.map((quantity) => channelSection(quantity, behind, height, false)),
    html("p", { className: "aside" }, "Channels show raw readings. ", derived, "Timing error is a reading's instant less its slot's. Red marks are slots without a value."),
  ];
}

function sweepSection(sweep) {
  const cell = (text) => html("td", { className: VERDICTS.includes(text) ? text : "" }, text);
  const table = html("table", {},
    html("tr", {}, ...sweep.table.heads.map((head) => html("th", {}, head))),
    ...sweep.table.rows.map((row) => html("tr", {}, ...row.map(cell))));
  return html("section", {},
    html("header", {}, html("h2", {}, sweep.title)),
    ...(sweep.has_errors ? [html("figure", {},
      html("figcaption", {}, "Error ± U against the tolerance band. Rings are points without a result."),
      sweepChart(sweep, columnWidth(1)))] : []),
    html("div", { className: "scroll" }, table));
}

function calibrationContent(state) {
  const verdict = [". Verdict: ", html("strong", { id: "verdict", className: state.verdict }, state.verdict)];
  return [
    html("p", { id: "progress" }, html("progress", { max: state.planned || 1, value: state.done }),
      ` ${state.done} of ${state.planned} points done`, ...(state.status === "running" ? [] : verdict)),
    ...state.sweeps.map(sweepSection),
    html("p", { className: "aside" }, state.conventions),
  ];
}

function draw(state) {
  const alarms = (state.alarms ?? []).map((alarm) => `ALARM since ${alarm.start.toFixed(1)} s: ${alarm.text}`);
  // A screen reader would say the alarms again each time they were put there.
  if (byId("alarms").textContent !== alarms.join("")) byId("alarms").replaceChildren(...alarms.map((text) => html("p", {}, text)));
  document.title = `${alarms.length ? "ALARM: " : ""}${state.simulated ? "SIMULATED: " : ""}${state.name}: ${state.status}`;
  Object.assign(byId("simulated"), { textContent: state.simulated, hidden: !state.simulated });
  Object.assign(byId("status"), { textContent: state.status, className: state.status });
  byId("name").textContent = state.name;
  byId("message").textContent = state.message;
  const started = `Started ${state.started.slice(0, 19).replace("T", " ")} UTC`;
  byId("facts").textContent = [started, ...(state.period ? [`period ${state.period}`] : []), ...state.instruments,
    ...(state.cleared_alarms ? [`alarms cleared: ${count(state.cleared_alarms)}`] : [])].join(" · ");
  byId("choices").hidden = Boolean(state.sweeps);
  byId("content").replaceChildren(...(state.sweeps ? calibrationContent : samplingContent)(state));
}

// A page that has stopped following must not pass for a live one.
function complain(text) {
  Object.assign(byId("trouble"), { textContent: text, hidden: !text });
  document.body.classList.toggle("stale", Boolean(text));
}

async function follow() {
  let [last, heard] = ["", null];
  for (;;) {
    let wait = INTERVAL.running;
    try {
      const reply = await fetch("state", { signal: AbortSignal.timeout(INTERVAL.patience) });
      const text = await reply.text();
      const state = JSON.parse(text);
      complain(state.error ?? "");
      if (reply.ok) {
        if (text !== last) draw((shown = state));
        [last, heard] = [text, new Date()];
        wait = isBehind(state) ? INTERVAL.behind : state.status === "running" ? INTERVAL.running : INTERVAL.ended;
      }
    } catch (error) {
      if (shown?.status === "complete" && !isBehind(shown)) return; // nothing more can come
      console.warn(error);
      complain(`No connection to acquire${heard ? `; this is how the run stood at ${heard.toLocaleTimeString()}` : ""}.`);
    }
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
}

addEventListener("resize", () => shown && draw(shown));
byId("timing").addEventListener("change", () => shown && draw(shown));
follow();
