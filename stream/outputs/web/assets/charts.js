// The parts of figures that the live page and the morning report share, and the Lorenz plot.
// Colours come from the style sheet.
//
// A night has `start`, `end`, `clock`, and a list of events under the name of each type.
// `clock(t)` gives seconds on the local wall clock, and is null for a night without a date.

export const STAGE_NAMES = { wake: "Wake", rem: "REM", light: "Light", deep: "Deep", unknown: "Unknown" };
export const POSITION_NAMES = { back: "Back", left: "Left", right: "Right", front: "Front", upright: "Upright", unknown: "Unknown" };
export const STEP_S = 10;
export const EPOCH_S = 30;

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

export function timeAxis(night, width) {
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
export function runs(events, duration, kindOf = () => null) {
  const joined = [];
  for (const event of events) {
    const last = joined.at(-1);
    const kind = kindOf(event);
    if (last && last.kind === kind && event.t <= last.to) last.to = event.t + duration(event);
    else joined.push({ from: event.t, to: event.t + duration(event), kind });
  }
  return joined;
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
