
// Follows live/chart.js in one module. Each figure.zoom holds a picture, which this replaces, and its trace as data.

const MOST_DRAWN = 800;
const FEWEST_SHOWN = 8;
const SIZE = { width: 900, height: 340 };
const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), (char) => char.charCodeAt(0)).buffer);

function makeZoomable(figure) {
  const data = figure.dataset;
  const [times, lost] = [unpack(data.times, Float64Array), unpack(data.lost, Uint8Array)];
  const [lows, highs] = [data.lows, data.highs].map((text) => unpack(text, Float32Array));
  const [view, caption] = [figure.querySelector("div"), figure.querySelector("figcaption")];
  let [first, end] = [0, lows.length];
  let from = null;

  function draw() {
    const size = Math.ceil((end - first) / MOST_DRAWN);
    const starts = Array.from({ length: Math.ceil((end - first) / size) }, (_, n) => first + n * size);
    const stop = (start) => Math.min(start + size, end);
    const extremes = (values, pick) => starts.map((start) => {
      const known = values.subarray(start, stop(start)).filter(Number.isFinite);
      return known.length ? pick(...known) + Number(data.level) : null;
    });
    const slots = size * data.width;
    const envelope = {
      t_first: starts.map((start) => times[start]),
      t_last: starts.map((start) => times[slots === 1 ? start : stop(start)]),
      lost: starts.map((start) => lost.subarray(start, stop(start)).includes(1)),
    };
    const options = { ...SIZE, yUnit: data.unit, yLabel: "Value" };
    view.replaceChildren(envelopeChart(envelope, extremes(lows, Math.min), extremes(highs, Math.max), options));
    const each = slots > 1 ? `Least to greatest of each ${slots.toLocaleString("en")} slots. ` : "";
    caption.textContent = `${each}Drag across the trace to zoom in. Double-click to see all of it.`;
  }

  const across = (event) => {
    const box = view.getBoundingClientRect();
    return ((event.clientX - box.left) / box.width) * SIZE.width;
  };
  function bucketAt(x) {
    const share = (x - MARGIN.left) / (SIZE.width - MARGIN.left - MARGIN.right);
    const instant = times[first] + share * (times[end] - times[first]);
    let index = first;
    while (index < end && times[index] < instant) index++;
    return index;
  }

  view.onpointerdown = (event) => {
    from = across(event);
    view.setPointerCapture(event.pointerId);
  };
  view.onpointermove = (event) => {
    if (from === null) return;
    const [x, width] = [Math.min(from, across(event)), Math.abs(across(event) - from)];
    view.querySelector(".chosen")?.remove();
    view.firstChild.append(svg("rect", { class: "chosen", x, width, y: 0, height: SIZE.height - MARGIN.bottom }));
  };
  view.onpointerup = (event) => {
    const [left, right] = [from ?? across(event), across(event)].sort((a, b) => a - b);
    from = null;
    view.querySelector(".chosen")?.remove();
    if (right - left < 4) return;
    const start = Math.min(bucketAt(left), end - FEWEST_SHOWN);
    [first, end] = [start, Math.max(bucketAt(right), start + FEWEST_SHOWN)];
    draw();
  };
  view.ondblclick = () => {
    [first, end] = [0, lows.length];
    draw();
  };
  draw();
}

document.querySelectorAll("figure.zoom").forEach(makeZoomable);
