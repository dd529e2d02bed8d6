// The scrolling strip: ECG with beat marks or, for a source without ECG, its last two minutes.
//
// ECG arrives in bursts, and in a fast replay as excerpts. It is laid on a tape that plays at
// real pace. Wherever time jumps the tape has a labelled break, so nothing is ever joined up.

import { colour } from "./charts.js";
import { age } from "./words.js";

const BREAK_S = 0.5;
const TAPE_S = 40;
const MAX_LAG_S = 20;
const BASELINE_S = 0.4; // time constant of the wander that is taken out for display
const PIXELS_PER_S = 95; // about 25 mm/s
const SERIES_S = 120;

export class Trace {
  pieces = []; // {at, t, fs, values, skipped, beats}: `at` is on the tape, `t` in the night
  #head = 0;
  #playhead = 0;
  #baseline = NaN;
  #low = NaN;
  #high = NaN;

  constructor(canvas) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    this.colours = Object.fromEntries(["grid", "trace", "muted", "heart", "warning"].map((name) => [name, colour(name)]));
  }

  addEcg({ t, fs_hz: fs, samples }) {
    const values = new Float32Array(Uint8Array.from(atob(samples), (byte) => byte.charCodeAt(0)).buffer);
    const last = this.pieces.at(-1);
    const jump = last ? t - (last.t + last.values.length / last.fs) : 0;
    const skipped = Math.abs(jump) > 2 / fs ? jump : 0;
    if (skipped) {
      this.#head += BREAK_S;
      this.#baseline = NaN;
    }
    values.forEach((value, i) => {
      if (Number.isNaN(this.#baseline)) this.#baseline = value;
      this.#baseline += (value - this.#baseline) / (BASELINE_S * fs);
      values[i] -= this.#baseline;
    });
    this.pieces.push({ at: this.#head, t, fs, values, skipped, beats: [] });
    this.#head += values.length / fs;
    while (this.pieces[0].at < this.#head - TAPE_S) this.pieces.shift();
  }

  // In a fast replay most beats fall between the excerpts, and find no piece.
  addBeat(beat) {
    this.pieces.findLast(({ t, fs, values }) => beat.t >= t && beat.t < t + values.length / fs)?.beats.push(beat);
  }

  drawEcg(elapsedS) {
    const { width, height } = this.#clear();
    const lag = this.#head - this.#playhead;
    if (lag > MAX_LAG_S) this.#playhead = this.#head - 1;
    // Stay about a second behind: bursts then scroll evenly, and beats are known when they appear.
    const pace = lag < 0.4 ? 0.6 : lag > 1.6 ? 1.08 : 1;
    const nothingShown = this.#playhead === 0 && lag > 3;
    this.#playhead = nothingShown ? lag * 0.6 : Math.min(this.#head, this.#playhead + pace * elapsedS);

    const pixelsPerS = Math.max(PIXELS_PER_S, width / 12);
    const from = this.#playhead - width / pixelsPerS;
    const x = (at) => (at - from) * pixelsPerS;
    const visible = this.pieces.filter(({ at, fs, values }) => at + values.length / fs > from && at - BREAK_S < this.#playhead);
    this.#rescale(visible, elapsedS);
    const y = (value) => height - 4 - ((value - this.#low) / (this.#high - this.#low || 1)) * (height - 22);

    this.#stroke("grid", 1, (pen) => {
      for (let second = Math.ceil(from); second < this.#playhead; second++) {
        pen.moveTo(x(second), 0);
        pen.lineTo(x(second), height);
      }
    });
    this.#stroke("trace", 1.4, (pen) => {
      let down = false;
      for (const { at, fs, values, skipped } of visible) {
        if (skipped) down = false;
        values.forEach((value, i) => {
          pen[down ? "lineTo" : "moveTo"](x(at + i / fs), y(value));
          down = !Number.isNaN(value);
        });
      }
    });
    for (const { at, t, skipped, beats } of visible) {
      if (skipped) this.#label(skipped < 1 ? "gap" : `+${age(skipped)}`, x(at - BREAK_S / 2), height / 2, "center");
      for (const beat of beats) this.#mark(x(at + beat.t - t), 6, beat.normal);
    }
  }

  // `points` are [{t, value, normal}]. The line breaks where a value is missing.
  drawSeries(points, maxStepS) {
    const { width, height } = this.#clear();
    const end = points.at(-1)?.t;
    const shown = points.filter((point) => point.t > end - SERIES_S);
    const values = shown.map((point) => point.value).filter((value) => value !== null);
    if (!values.length) return;
    const [low, high] = [Math.floor(Math.min(...values)) - 1, Math.ceil(Math.max(...values)) + 1];
    const x = (t) => width - 6 - ((end - t) / SERIES_S) * (width - 44);
    const y = (value) => height - 8 - ((value - low) / (high - low)) * (height - 16);
    for (const level of [low, high]) {
      this.#label(String(level), 0, y(level), "left");
      this.#stroke("grid", 1, (pen) => pen.rect(36, y(level), width, 0));
    }
    this.#stroke("trace", 1.4, (pen) => shown.forEach((point, i) => {
      const joined = i > 0 && shown[i - 1].value !== null && point.t - shown[i - 1].t <= maxStepS;
      if (point.value !== null) pen[joined ? "lineTo" : "moveTo"](x(point.t), y(point.value));
    }));
    for (const point of shown) {
      if (point.value !== null && point.normal === false) this.#mark(x(point.t), y(point.value), false);
    }
  }

  #rescale(pieces, elapsedS) {
    let [low, high] = [Infinity, -Infinity];
    for (const { values } of pieces) {
      for (const value of values) {
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
    if (!Number.isFinite(high - low)) return;
    const ease = (old, wanted) => (Number.isNaN(old) ? wanted : old + (wanted - old) * Math.min(1, 4 * elapsedS));
    this.#low = ease(this.#low, low);
    this.#high = ease(this.#high, high);
  }

  #clear() {
    const { canvas, pen } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const size = { width: Math.round(width * devicePixelRatio), height: Math.round(height * devicePixelRatio) };
    if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, height);
    return { width, height };
  }

  #stroke(name, lineWidth, path) {
    Object.assign(this.pen, { strokeStyle: this.colours[name], lineWidth, lineJoin: "round" });
    this.pen.beginPath();
    path(this.pen);
    this.pen.stroke();
  }

  // A dot for a normal beat, a ring for an ectopic one or an artefact.
  #mark(x, y, normal) {
    if (!normal) return this.#stroke("warning", 1.5, (pen) => pen.arc(x, y, 4, 0, 2 * Math.PI));
    return this.#stroke("heart", 3, (pen) => pen.arc(x, y, 1.4, 0, 2 * Math.PI));
  }

  #label(text, x, y, textAlign) {
    Object.assign(this.pen, { fillStyle: this.colours.muted, font: "11px system-ui, sans-serif", textAlign, textBaseline: "middle" });
    this.pen.fillText(text, x, y);
  }
}
