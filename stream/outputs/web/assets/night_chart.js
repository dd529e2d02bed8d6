// The night on one time axis: stages, events, heart rate, breathing, movement and the spectrum.

import { EPOCH_S, POSITION_NAMES, STAGE_NAMES, STEP_S, axis, caption, colour, plot, runs, timeAxis, timeLabel } from "./charts.js";
import { FREQUENCIES_HZ, HF_FROM_HZ, LF_FROM_HZ, bandPicture, modelPicture } from "./spectrum.js";

const STAGE_ROWS = { deep: 0, light: 1, rem: 2, wake: 3, unknown: 4 };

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

// The report has thinned its events to one in `step_s`.
const stepOf = (night) => night.step_s ?? STEP_S;

// Equal columns a few pixels wide. `group` sorts events into them, and an empty one has no mean.
function columns(night, width) {
  const step = Math.max(stepOf(night), STEP_S * 2 ** Math.ceil(Math.log2((night.end - night.start) / (5 * width))));
  const first = Math.floor(night.start / step);
  const x = Array.from({ length: Math.ceil(night.end / step) - first }, (_, index) => (first + index + 0.5) * step);
  const group = (events) => {
    const groups = x.map(() => []);
    for (const event of events) groups[Math.ceil(event.t / step) - 1 - first]?.push(event);
    return groups;
  };
  const mean = (events, field) => group(events).map((column) => {
    const values = column.map((event) => event[field]).filter((value) => value !== null);
    return values.length ? values.reduce((sum, value) => sum + value) / values.length : null;
  });
  return { x, group, mean };
}

function curve(night, x, y, name, yaxis, unit, color) {
  const text = x.map((t) => timeLabel(night, t));
  const hovertemplate = `%{y:.0f} ${unit}, %{text}<extra></extra>`;
  return { name, yaxis, mode: "lines", x, y, text, hovertemplate, line: { color: colour(color), width: 1.3 } };
}

function positions(night) {
  const steps = night.motion.map(({ t, position }) => ({ t: t - stepOf(night), position }));
  const spans = runs(steps, () => stepOf(night), (step) => step.position);
  return Object.entries(POSITION_NAMES)
    .map(([position, name]) => bars(night, spans.filter((span) => span.kind === position), name, 0, {
      yaxis: "y7",
      line: { color: colour(position), width: 10 },
    }))
    .filter((lane) => lane.x.length);
}

function spectrum(night, { x, group, mean }) {
  // Part of a night may lack the events, if it was resumed after an upgrade or memory ran short.
  const modelled = night.spectrum.length > 0.9 * night.hrv.filter((event) => event.hf_n !== null).length;
  return {
    name: "Spectrum",
    type: "heatmap",
    yaxis: "y4",
    x,
    y: FREQUENCIES_HZ,
    z: modelled ? modelPicture(group(night.spectrum)) : bandPicture((field) => mean(night.hrv, field)),
    zmin: 0,
    zmax: 1,
    colorscale: colour("spectrum").split(/\s+/).map((color, i, all) => [(i / (all.length - 1)) ** 1.4, color]),
    showscale: false,
    hoverinfo: "skip",
  };
}

const heightOf = (panels) => panels.reduce((sum, { above, height }) => sum + above + height, 0);

// Panels are {id, above, height, settings, notes}, from the top down. Heights are relative.
function stack(panels) {
  const total = heightOf(panels);
  const layout = { annotations: [] };
  let bottom = 1;
  for (const { id, above, height, settings, notes = [] } of panels) {
    const top = bottom - above / total;
    bottom = Math.max(0, top - height / total);
    layout[id] = axis({ domain: [bottom, top], ...settings });
    layout.annotations.push(...notes.map((note) => ({ ...caption("", top), ...note })));
  }
  return layout;
}

export function drawNight(element, night) {
  const left = 64;
  const width = Math.max(100, element.clientWidth - left);
  const table = columns(night, width);
  const measured = (values) => values.some((value) => value !== null);
  const rows = (ticktext) => ({ ticktext, tickvals: ticktext.map((_, row) => row), range: [-0.6, ticktext.length - 0.4] });

  const bpm = table.mean(night.hrv, "hr_bpm");
  const traces = [...hypnogram(night), ...eventLanes(night), curve(night, table.x, bpm, "Heart rate", "y3", "bpm", "heart")];
  const panels = [
    { id: "yaxis", above: 0, height: 31, settings: rows(Object.keys(STAGE_ROWS).map((stage) => STAGE_NAMES[stage])) },
    { id: "yaxis2", above: 1.5, height: 16, settings: rows(["Gap", "Apnea", "U-pattern", "Arousal"]) },
    { id: "yaxis3", above: 5.5, height: 16, settings: { nticks: 4, showticklabels: measured(bpm) }, notes: [{ text: "Heart rate, bpm" }] },
  ];

  const breaths = table.mean(night.breathing, "rate_per_min");
  if (measured(breaths)) {
    traces.push(curve(night, table.x, breaths, "Breathing", "y5", "/min", "breathing"));
    // The axis takes in the usual rates at least, or steady breathing would look wild.
    const settings = { nticks: 4, autorangeoptions: { include: [12, 18] } };
    panels.push({ id: "yaxis5", above: 5.5, height: 11, settings, notes: [{ text: "Breathing, /min" }] });
  }

  const activity = table.mean(night.motion, "activity_mg");
  if (measured(activity)) {
    const lanes = positions(night);
    const key = lanes.map(({ name, line }) => `<span style="color:${line.color}">${name}</span>`).join("  ");
    traces.push(curve(night, table.x, activity, "Movement", "y6", "mg", "muted"), ...lanes);
    panels.push(
      // Logarithmic, or a walk would dwarf every turn in bed.
      { id: "yaxis6", above: 5.5, height: 9, settings: { type: "log", dtick: 1, range: [0.2, 2.5] }, notes: [{ text: "Movement, mg" }] },
      { id: "yaxis7", above: 5, height: 3, settings: rows(["Position"]), notes: [{ text: key }] },
    );
  }

  const settling = night.hrv.filter((event) => event.hr_bpm !== null).length < 18;
  const hasSpectrum = settling || night.hrv.some((event) => event.hf_n !== null);
  const band = (text, y) => ({ text, y, yref: "y4", xanchor: "right", yanchor: "middle", xshift: -33, font: { size: 10 } });
  panels.push({
    id: "yaxis4",
    above: 6,
    height: 24,
    settings: { range: [0, 0.5], tickvals: [LF_FROM_HZ, HF_FROM_HZ, 0.3, 0.45], tickfont: { size: 10 }, showgrid: false },
    notes: [
      { text: hasSpectrum ? "TVAR spectrum, Hz, by share of power" : "TVAR spectrum: needs beat-to-beat intervals" },
      band("VLF", 0.005), band("LF", 0.1), band("HF", 0.3),
    ],
  });
  element.style.setProperty("--panels", heightOf(panels) / 100); // the report makes room for them
  return plot(element, [...traces, spectrum(night, table)], {
    margin: { l: left, r: 16, t: 2, b: 22 },
    xaxis: timeAxis(night, width),
    // The report marks where the main sleep begins and ends.
    shapes: (night.main ?? []).map((t) => ({
      type: "line", x0: t, x1: t, yref: "y domain", y0: 0, y1: 1, line: { color: colour("muted"), width: 1, dash: "dot" },
    })),
    ...stack(panels),
  });
}
