// Scrolling plots. A channel is a band from its lowest to its highest value, so no peak is lost.
// uPlot has the scales, the axes and the zoom. The bands lie on a canvas of their own, which is
// shifted and extended: without a graphics card, drawing them whole cannot reach 30 frames a second.
import { element } from "./link.js";

export const COLOURS = ["#4cb4ff", "#ff9147", "#3ddc97", "#ee8ac6", "#ffd24a", "#a996ff", "#7fe3e3", "#c4d67a"];
const LATE_S = 0.15, RESCALE_MS = 1000;
const SHOWN_AS = {
  radians: ["°", 180 / Math.PI],
  "radians/second": ["°/s", 180 / Math.PI],
  "newton-meters": ["N·m", 1],
  normalized: ["%", 100],
  volts: ["mV", 1000],
  meters: ["cm", 100],
  seconds: ["µs", 1e6],
  degC: ["°C", 1],
};
export const AXIS = {
  stroke: "#9aa7b8",
  font: "11px system-ui",
  grid: { stroke: "#232c38", width: 1 },
  ticks: { show: false },
};

export function sized(plot, box) {
  const observer = new ResizeObserver(() => {
    if (box.clientWidth) plot.setSize({ width: box.clientWidth, height: box.clientHeight });
  });
  observer.observe(box);
  plot.hooks.destroy = [() => observer.disconnect()];
  return plot;
}

export function legend(names, colours) {
  return names.map((name, n) => {
    const key = element("span", { className: "key" }, name);
    key.style.color = colours[n];
    return key;
  });
}

export class Plot {
  // `lines` are { label, name, colour }. If `stacked`, each has a lane of its own.
  constructor(parent, title, stream, ring, lines, { stacked = false, least = 1, onZoom }) {
    const stored = ring.units[ring.places.get(lines[0].label)];
    const [unit, factor] = SHOWN_AS[stored] ?? [stored, 1];
    Object.assign(this, { stream, lines, stacked, least, factor, unit, span: [-1, 0], range: [0, least] });
    this.scale = element("span", { className: "unit" }, unit);
    const names = stacked ? [] : legend(lines.map((l) => l.name), lines.map((l) => l.colour));
    const box = element("div", { className: "canvas" });
    this.section = element("section", { className: stacked ? "plot tall" : "plot" });
    this.section.append(element("h2", {}, title, " ", this.scale, ...names), box);
    parent.append(this.section);

    const lanes = {
      size: 118,
      splits: () => lines.map((_, n) => -n),
      values: () => lines.map((line) => line.name.slice(0, 19)),
      grid: { show: false },
    };
    const options = {
      width: 300,
      height: 100,
      padding: [6, 12, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { setScale: false } },
      scales: {
        x: { time: false, range: () => this.span },
        y: { range: () => (stacked ? [0.5 - lines.length, 0.5] : this.range) },
      },
      axes: [{ ...AXIS, size: 18, gap: 2 }, { ...AXIS, size: 44, space: 22, ...(stacked && lanes) }],
      series: [{}, { paths: () => null, points: { show: false } }],
      hooks: {
        setSelect: [(plot) => {
          const { left, width } = plot.select;
          if (width > 4) onZoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
          plot.setSelect({ width: 0, height: 0 }, false);
        }],
      },
    };
    this.plot = sized(new uPlot(options, [this.span, [0, 0]], box), box);
    this.pen = this.plot.under.appendChild(element("canvas", { className: "bands" })).getContext("2d");
  }

  // `span` is in seconds before `now`. A column is one pixel of the clock, so peaks never shimmer.
  draw(ring, now, span, marks) {
    const { pen } = this, [width, height] = [this.plot.bbox.width, this.plot.bbox.height].map(Math.round);
    if (width < 1 || height < 1) return;
    const pixelS = (span[1] - span[0]) / width, end = Math.ceil((now + span[1]) / pixelS), shift = end - this.end;
    const last = (count) => this.lines.map(({ label }) => ring.columns(label, (end - count - 1) * pixelS, pixelS, count + 1));
    const view = String([width, height, span, marks.at(-1)?.time]);
    let count = view === this.view && ring === this.ring && shift >= 0 ? Math.min(width, shift + Math.ceil(LATE_S / pixelS)) : width;
    let bands = last(count);
    const [low, high] = this.extent(bands);
    if (count === width || low < this.range[0] || high > this.range[1] || Date.now() > this.rescaleAt) {
      const whole = count === width ? bands : last(width);
      if (this.rescale(whole, span)) [count, bands] = [width, whole];
    }
    if (count === width) {
      Object.assign(pen.canvas, { width, height });
    } else if (shift) {
      pen.globalCompositeOperation = "copy";
      pen.drawImage(pen.canvas, -shift, 0);
      pen.globalCompositeOperation = "source-over";
    }
    Object.assign(this, { view, ring, end });
    pen.clearRect(width - count, 0, count, height);
    bands.forEach((band, line) => this.drawBand(band, line, width - count));
    this.drawMarks(marks, (time) => Math.floor(time / pixelS) - end + width, width - count);
  }

  extent(bands) {
    let low = 0, high = 0;
    for (const band of bands) {
      for (let n = 0; n < band.low.length; n++) {
        if (band.low[n] < low) low = band.low[n];
        if (band.high[n] > high) high = band.high[n];
      }
    }
    return Number.isFinite(high - low) ? [low * this.factor, high * this.factor] : [0, 0];
  }

  // Returns whether the scales changed.
  rescale(bands, span) {
    const [low, high] = this.extent(bands), size = Math.max(high - low, this.least);
    const notch = 2 ** Math.ceil(Math.log2(size / 6));
    let range = [Math.floor(low / notch) * notch, Math.ceil(Math.max(high, low + size) / notch) * notch];
    if (this.stacked) range = [-1, 1].map((side) => side * Math.max(-range[0], range[1]));
    this.rescaleAt = Date.now() + RESCALE_MS * (1 + Math.random()); // not all plots in one frame
    if (String([range, span]) === String([this.range, this.span])) return false;
    Object.assign(this, { range, span });
    this.scale.textContent = this.stacked ? `±${range[1].toPrecision(2)} ${this.unit} a lane` : this.unit;
    this.plot.setData([span, [0, 0]]);
    return true;
  }

  // The first column is only there for the second to reach to, so that a steep line has no holes.
  drawBand({ low, high }, line, left) {
    const { pen, range } = this, thin = 1.4 * devicePixelRatio;
    const lane = pen.canvas.height / (this.stacked ? this.lines.length : 1);
    const perUnit = lane / (range[1] - range[0]), gain = perUnit * this.factor;
    const zero = (this.stacked ? lane * line : 0) + perUnit * range[1];
    pen.fillStyle = this.lines[line].colour;
    for (let n = 1; n < low.length; n++) {
      if (!Number.isFinite(low[n] + high[n])) continue;
      const upper = low[n - 1] > high[n] ? low[n - 1] : high[n], lower = high[n - 1] < low[n] ? high[n - 1] : low[n];
      pen.fillRect(left + n - 1, Math.round(zero - gain * upper - thin / 2), 1, Math.round(gain * (upper - lower) + thin));
    }
  }

  drawMarks(marks, place, left) {
    const { pen } = this, size = 11 * devicePixelRatio;
    marks.forEach((mark, n) => {
      const x = place(mark.time);
      if (x < left) return;
      pen.save();
      pen.beginPath();
      pen.rect(left, 0, pen.canvas.width, pen.canvas.height);
      pen.clip();
      Object.assign(pen, { fillStyle: mark.alarming ? "#ff5d5d" : "#e6edf5", font: `${size}px system-ui`, textAlign: "right" });
      pen.fillRect(x, 0, 1, pen.canvas.height);
      if (this.stacked) pen.fillText(mark.text.slice(0, 40), x - 4, size * (1 + 1.2 * (n % 3)));
      pen.restore();
    });
  }
}
