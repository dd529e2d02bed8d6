// The figures that the live page and the morning report share. Colours come from the style sheet.
//
// A night is {start, end, clock, stage, hrv, arousal, u_pattern, apnea, gap}. The lists hold events.
// `clock(t)` gives seconds on the local wall clock, and is null for a night without a date.

export const STAGE_NAMES = { wake: "Wake", rem: "REM", light: "Light", deep: "Deep", unknown: "Unknown" };
export const EPOCH_S = 30;

const STAGE_ROWS = { deep: 0, light: 1, rem: 2, wake: 3, unknown: 4 };
const LF_FROM_HZ = 0.04;
const HF_FROM_HZ = 0.15;
const FREQUENCIES_HZ = Array.from({ length: 50 }, (_, row) => (row + 0.5) / 100);

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export function timeLabel(night, t) {
  const minutes = Math.floor((night.clock ? night.clock(t) : t) / 60);
  const hours = Math.floor(minutes / 60);
  const pad = (number) => String(number).padStart(2, "0");
  return night.clock ? `${pad(hours % 24)}:${pad(minutes % 60)}` : `${hours}h${pad(minutes % 60)}`;
}

export function axis(settings) {
  return {
    fixedrange: true,
    zeroline: false,
    ticks: "",
    ticklabelstandoff: 4,
    gridcolor: colour("grid"),
    ...settings,
    ...(settings.title && { title: { text: settings.title, standoff: 6, font: { size: 11 } } }),
  };
}

export function plot(element, traces, layout) {
  const family = getComputedStyle(element).fontFamily;
  const common = {
    width: element.clientWidth,
    height: element.clientHeight,
    font: { family, size: 11, color: colour("muted") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("unknown"), font: { family, color: colour("text") } },
  };
  return Plotly.react(element, traces, { ...common, ...layout }, { displayModeBar: false });
}

// A small heading above the panel that ends at `top`.
export function caption(text, top) {
  return { text, xref: "paper", yref: "paper", x: 0, y: top, xanchor: "left", yanchor: "bottom", showarrow: false };
}

function timeAxis(night, width) {
  const span = night.end - night.start;
  const wanted = span / Math.max(2, width / 62);
  const step = 60 * ([1, 2, 5, 10, 15, 30, 60, 120, 180, 360].find((minutes) => 60 * minutes >= wanted)
    ?? 720 * Math.ceil(wanted / 43200));
  const wall = night.clock ? night.clock(night.start) : night.start;
  const tickvals = [];
  for (let t = night.start + ((step - (wall % step)) % step); t <= night.end; t += step) tickvals.push(t);
  const ticktext = tickvals.map((t) => timeLabel(night, t + 1));
  return axis({ range: [night.start, night.end], tickvals, ticktext, tickangle: 0, anchor: "y4" });
}

// Join touching spans of the same kind: [{from, to, kind}].
function runs(events, duration, kindOf = () => null) {
  const joined = [];
  for (const event of events) {
    const last = joined.at(-1);
    const kind = kindOf(event);
    if (last && last.kind === kind && event.t <= last.to) last.to = event.t + duration(event);
    else joined.push({ from: event.t, to: event.t + duration(event), kind });
  }
  return joined;
}

function bars(night, spans, name, row, style) {
  const label = (span) => `${name}, ${timeLabel(night, span.from)} to ${timeLabel(night, span.to)}`;
  return {
    name,
    mode: "lines",
    x: spans.flatMap((span) => [span.from, span.to, null]),
    y: spans.flatMap(() => [row, row, null]),
    text: spans.flatMap((span) => [label(span), label(span), ""]),
    hoverinfo: "text",
    ...style,
  };
}

function hypnogram(night) {
  const spans = runs(night.stage, () => EPOCH_S, (epoch) => epoch.stage);
  const row = (span) => (span.kind === "unknown" ? null : STAGE_ROWS[span.kind]);
  const outline = {
    mode: "lines",
    x: spans.flatMap((span) => [span.from, span.to]),
    y: spans.flatMap((span) => [row(span), row(span)]),
    line: { color: colour("unknown"), width: 0.7, simplify: false },
    hoverinfo: "skip",
  };
  const stages = Object.entries(STAGE_NAMES).map(([stage, name]) =>
    bars(night, spans.filter((span) => span.kind === stage), name, STAGE_ROWS[stage], {
      line: { color: colour(stage), width: stage === "unknown" ? 7 : 15 },
    }));
  return [outline, ...stages];
}

function eventLanes(night) {
  const ticks = (events, name, row, color, describe, size = 7) => ({
    name,
    yaxis: "y2",
    mode: "markers",
    x: events.map((event) => event.t),
    y: events.map(() => row),
    text: events.map((event) => `${name}, ${timeLabel(night, event.t)}<br>${event.duration_s.toFixed(0)} s, ${describe(event)}`),
    hoverinfo: "text",
    marker: { symbol: "line-ns", size, line: { color, width: 1 } },
  });
  const lane = (name) => ({ yaxis: "y2", line: { color: colour(name), width: 10 } });
  return [
    ticks(night.arousal, "Autonomic arousal", 3, colour("arousal"), (event) => `+${event.hr_rise_bpm.toFixed(0)} bpm`),
    ticks(night.u_pattern, "U-pattern", 2, colour("u-pattern"), (event) => `${event.depth_ms.toFixed(0)} ms deep`),
    bars(night, runs(night.apnea.filter((minute) => minute.apnea), () => 60), "Apnea (screening)", 1, lane("apnea")),
    bars(night, runs(night.gap, (gap) => gap.duration_s), "Gap", 0, lane("unknown")),
    // A gap of seconds is narrower than a pixel, so each gets a small tick as well.
    ticks(night.gap, "Gap begins", 0, colour("unknown"), () => "no signal", 2.5),
  ];
}

// Means over equal columns a few pixels wide. A column with no value stays empty.
function columns(night, width) {
  const step = Math.max(night.hrv_step_s ?? 10, 10 * 2 ** Math.ceil(Math.log2((night.end - night.start) / (5 * width))));
  const first = Math.floor(night.start / step);
  const groups = Array.from({ length: Math.ceil(night.end / step) - first }, () => []);
  for (const event of night.hrv) groups[Math.ceil(event.t / step) - 1 - first]?.push(event);
  const mean = (field) => groups.map((group) => {
    const values = group.map((event) => event[field]).filter((value) => value !== null);
    return values.length ? values.reduce((sum, value) => sum + value) / values.length : null;
  });
  return { x: groups.map((_, index) => (first + index + 0.5) * step), mean };
}

// Events carry each band's share and the HF pole, not the whole spectrum. So VLF and LF are flat,
// and HF has the shape of its pole's resonance, with the band's share at the peak.
function spectrum({ x, mean }) {
  const [vlf, lf, hf, pole, modulus, bpm] =
    ["vlf_n", "lf_n", "hf_n", "hf_pole_hz", "hf_pole_modulus", "hr_bpm"].map(mean);
  const share = (hz, i) => {
    if (hz < HF_FROM_HZ) return hz < LF_FROM_HZ ? vlf[i] : lf[i];
    if (hf[i] === null || pole[i] === null) return hf[i];
    const halfWidthHz = Math.max(0.015, (-Math.log(modulus[i]) * bpm[i]) / 60 / (2 * Math.PI));
    return hf[i] / (1 + ((hz - pole[i]) / halfWidthHz) ** 2);
  };
  return {
    name: "Spectrum",
    type: "heatmap",
    yaxis: "y4",
    x,
    y: FREQUENCIES_HZ,
    z: FREQUENCIES_HZ.map((hz) => x.map((_, i) => share(hz, i))),
    zmin: 0,
    zmax: 1,
    colorscale: colour("spectrum").split(/\s+/).map((color, i, all) => [(i / (all.length - 1)) ** 1.4, color]),
    showscale: false,
    hoverinfo: "skip",
  };
}

export function drawNight(element, night) {
  const left = 64;
  const width = Math.max(100, element.clientWidth - left);
  const table = columns(night, width);
  const heart = {
    name: "Heart rate",
    yaxis: "y3",
    mode: "lines",
    x: table.x,
    y: table.mean("hr_bpm"),
    text: table.x.map((t) => timeLabel(night, t)),
    hovertemplate: "%{y:.0f} bpm, %{text}<extra></extra>",
    line: { color: colour("heart"), width: 1.3 },
  };
  const settling = night.hrv.filter((event) => event.hr_bpm !== null).length < 18;
  const hasSpectrum = settling || night.hrv.some((event) => event.hf_n !== null);
  const rows = (domain, ticktext) =>
    axis({ domain, ticktext, tickvals: ticktext.map((_, row) => row), range: [-0.6, ticktext.length - 0.4] });
  const band = (text, y) => ({ text, y, xref: "paper", yref: "y4", x: 0, xanchor: "right", xshift: -33, showarrow: false, font: { size: 10 } });
  return plot(element, [...hypnogram(night), ...eventLanes(night), heart, spectrum(table)], {
    margin: { l: left, r: 16, t: 2, b: 22 },
    xaxis: timeAxis(night, width),
    yaxis: rows([0.69, 1], Object.keys(STAGE_ROWS).map((stage) => STAGE_NAMES[stage])),
    yaxis2: rows([0.515, 0.675], ["Gap", "Apnea", "U-pattern", "Arousal"]),
    yaxis3: axis({ domain: [0.3, 0.46], nticks: 4, showticklabels: heart.y.some((bpm) => bpm !== null) }),
    yaxis4: axis({ domain: [0, 0.24], range: [0, 0.5], tickvals: [LF_FROM_HZ, HF_FROM_HZ, 0.3, 0.45], tickfont: { size: 10 }, showgrid: false }),
    annotations: [
      caption("Heart rate, bpm", 0.46),
      caption(hasSpectrum ? "TVAR spectrum, Hz, by share of power" : "TVAR spectrum: needs beat-to-beat intervals", 0.24),
      band("VLF", 0.005), band("LF", 0.1), band("HF", 0.3),
    ],
  });
}

// `minutes` are [{lorenz, pairs, color}]: a Lorenz event and the [RR(n), RR(n + 1)] of its window.
export function drawLorenz(element, minutes, layout = {}) {
  const traces = minutes.flatMap(({ lorenz, pairs, color, name = "Ellipse" }) => {
    // M is measured along the diagonal. The ellipse's half-axes are one standard deviation long.
    const outline = Array.from({ length: lorenz?.m_ms ? 49 : 0 }, (_, i) => {
      const along = lorenz.m_ms + lorenz.sd_along_ms * Math.cos((i * Math.PI) / 24);
      const across = lorenz.sd_across_ms * Math.sin((i * Math.PI) / 24);
      return [(along - across) / Math.SQRT2, (along + across) / Math.SQRT2];
    });
    const xy = (points) => ({ x: points.map(([x]) => x), y: points.map(([, y]) => y), hoverinfo: "skip" });
    return [
      { name: "Intervals", showlegend: false, ...xy(pairs), mode: "markers", marker: { color, size: 4, opacity: 0.6 } },
      { name, ...xy(outline), mode: "lines", line: { color, width: 1.5 }, fill: "toself", fillcolor: `${color}30` },
    ];
  });
  // One stray interval must not shrink the clouds to dots.
  const values = minutes.filter(({ lorenz }) => lorenz?.m_ms).flatMap(({ lorenz, pairs }) => {
    const centre = lorenz.m_ms / Math.SQRT2;
    const sd = Math.hypot(lorenz.sd_along_ms, lorenz.sd_across_ms) / Math.SQRT2;
    return [centre - sd, centre + sd, ...pairs.flat().filter((ms) => Math.abs(ms - centre) <= 3.5 * sd)];
  });
  const range = values.length
    ? [50 * Math.floor(Math.min(...values) / 50) - 15, 50 * Math.ceil(Math.max(...values) / 50) + 15]
    : [685, 1215];
  const diagonal = { x: range, y: range, mode: "lines", line: { color: colour("grid"), width: 1 }, hoverinfo: "skip", showlegend: false };
  return plot(element, [diagonal, ...traces], {
    margin: { l: 50, r: 10, t: 4, b: 38 },
    xaxis: axis({ range, nticks: 5, tickangle: 0, title: "RR(n), ms", constrain: "domain" }),
    yaxis: axis({ range: [...range], nticks: 5, title: "RR(n + 1), ms", scaleanchor: "x", constrain: "domain" }),
    ...layout,
  });
}
