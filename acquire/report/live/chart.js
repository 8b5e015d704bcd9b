// Charts in SVG. Text is only ever added as text, so nothing in a run can become markup.

const PREFIXES = new Map([[-12, "p"], [-9, "n"], [-6, "µ"], [-3, "m"], [0, ""], [3, "k"], [6, "M"], [9, "G"]]);
const TAKES_PREFIX = /^(V|A|Ω|W|S|F|H|C|J|N|Pa|Hz|T|Wb|m|s|K|rad)([/·].*)?$/;
const LONG_TIMES = [[86400, "d"], [3600, "h"], [60, "min"]];
const MARGIN = { left: 96, right: 24, top: 10, bottom: 38 };

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// A linear axis from one pixel to another, with round ticks in a unit that suits the values.
function axis(values, unit, from, to, margin, tickSpacing) {
  const known = values.filter((value) => value !== null);
  let low = known.length ? known.reduce((a, b) => Math.min(a, b)) : 0;
  let high = known.length ? known.reduce((a, b) => Math.max(a, b)) : 0;
  const flat = high - low <= Math.abs(high) * 1e-12;
  const room = flat ? Math.abs(high) * 1e-3 || 1 : (high - low) * margin;
  [low, high] = [low - room, high + room];
  const largest = Math.max(-low, high);
  const exponent = Math.min(Math.max(3 * Math.floor(Math.log10(largest) / 3), -12), 9);
  const long = unit === "s" && largest >= 1 && (LONG_TIMES.find(([size]) => high - low > 3 * size) ?? [1, "s"]);
  const [size, name] = long || (TAKES_PREFIX.test(unit) ? [10 ** exponent, PREFIXES.get(exponent) + unit] : [1, unit]);
  const rough = (high - low) / size / Math.max(Math.abs(to - from) / tickSpacing, 2);
  const decade = Math.floor(Math.log10(rough));
  const factor = [1, 2, 5, 10].find((factor) => factor * 10 ** decade >= rough);
  const step = factor * 10 ** decade;
  const decimals = Math.min(Math.max(-decade - (factor === 10), 0), 20);
  const at = (value) => Math.round(10 * (from + ((value - low) / (high - low)) * (to - from))) / 10;
  const ticks = [];
  for (let index = Math.ceil(low / size / step); index * step * size <= high && ticks.length < 50; index++) {
    ticks.push([at(index * step * size), (index * step).toFixed(decimals).replace("-", "−")]);
  }
  return { at, ticks, name };
}

function frame({ width, height, xs, xUnit, xLabel, xMargin, ys, yUnit, yLabel }) {
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const x = axis(xs, xUnit, left, right, xMargin, 70);
  const y = axis(ys, yUnit, bottom, top, 0.08, 26);
  const root = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${yLabel} against ${xLabel}` });
  const grid = [
    ...x.ticks.map(([at]) => `M${at} ${top}V${bottom}`),
    ...y.ticks.map(([at]) => `M${left} ${at}H${right}`),
  ];
  root.append(
    svg("path", { class: "grid", d: grid.join("") }),
    ...x.ticks.map(([at, text]) => svg("text", { x: at, y: bottom + 16, "text-anchor": "middle" }, text)),
    ...y.ticks.map(([at, text]) => svg("text", { x: left - 6, y: at + 4, "text-anchor": "end" }, text)),
    svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, `${xLabel} (${x.name})`),
    svg("text", { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, y.name ? `${yLabel} (${y.name})` : yLabel),
  );
  return { root, x: x.at, y: y.at, bottom };
}

// The outline along the upper points and back along the lower.
const outline = (upper, lower) => `M${[...upper, ...lower.reverse()].join("L")}Z`;

// The band between each bucket's extremes. It breaks where there is no value, and lost slots are marked below it.
export function envelopeChart(envelope, lows, highs, options) {
  const { t_first: firsts, t_last: lasts, lost } = envelope;
  const { root, x, y, bottom } = frame({
    xs: [...firsts, ...lasts], xUnit: "s", xLabel: "Time", xMargin: 0.005, ys: [...lows, ...highs], ...options,
  });
  const stretches = [[]];
  lows.forEach((low, index) => (low === null ? stretches.push([]) : stretches.at(-1).push(index)));
  const along = (stretch, values) => stretch.map((i) => `${x((firsts[i] + lasts[i]) / 2)} ${y(values[i])}`);
  const drawn = (wanted) => stretches.filter(wanted).map((s) => outline(along(s, highs), along(s, lows))).join("");
  const marks = firsts.flatMap((first, i) => {
    return lost[i] ? [`M${x(first) - 1} ${bottom - 4}H${x(lasts[i]) + 1}v7H${x(first) - 1}Z`] : [];
  });
  root.append(
    svg("path", { class: "trace", d: drawn((stretch) => stretch.length > 1) }),
    svg("path", { class: "lone", d: drawn((stretch) => stretch.length === 1) }),
    svg("path", { class: "lost", d: marks.join("") }),
  );
  return root;
}

// Each finished point's error ± U inside the tolerance band; points without a result are rings on the axis.
export function sweepChart({ points, unit, input_unit }, width) {
  const measured = points.filter((point) => point.error !== null);
  const limits = (point) => [point.tolerance_lower, point.tolerance_upper];
  const banded = points.filter((p) => limits(p).some((limit) => limit !== null)).sort((a, b) => a.nominal - b.nominal);
  const { root, x, y, bottom } = frame({
    width, height: 280, xs: points.map((point) => point.nominal), xUnit: input_unit, xLabel: "Point", xMargin: 0.04,
    ys: [0, ...measured.flatMap((p) => [p.error - p.U, p.error + p.U]), ...banded.flatMap(limits)],
    yUnit: unit, yLabel: "Error",
  });
  if (banded.length) {
    // A side without a limit reaches the frame.
    const edge = (side, open) => banded.map((p) => `${x(p.nominal)} ${p[side] === null ? open : y(p[side])}`);
    const d = outline(edge("tolerance_upper", MARGIN.top), edge("tolerance_lower", bottom));
    root.prepend(svg("path", { class: "band", d }));
  }
  for (const point of points) {
    const at = x(point.nominal);
    if (point.error === null) {
      root.append(svg("circle", { class: "planned", cx: at, cy: bottom, r: 4 }));
      continue;
    }
    const [top, foot] = [y(point.error + point.U), y(point.error - point.U)];
    root.append(svg("g", { class: `point ${point.verdict}` },
      svg("path", { d: `M${at} ${top}V${foot}M${at - 4} ${top}h8M${at - 4} ${foot}h8` }),
      svg("circle", { cx: at, cy: y(point.error), r: 3 })));
  }
  return root;
}
