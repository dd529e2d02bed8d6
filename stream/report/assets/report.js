// The report's charts. This runs in one module with the live page's, which come first.

const data = JSON.parse(document.getElementById("data").textContent);
const SERIES = colour("series").split(/\s+/);

// Plotly reads some HTML in labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", itemclick: false, itemdoubleclick: false };

function unpack(night) {
  const rows = (table) => table.t.map((_, i) => Object.fromEntries(Object.keys(table).map((field) => [field, table[field][i]])));
  const lists = Object.entries(night.events).map(([type, table]) => [type, rows(table)]);
  const clock = night.offsets && ((t) => t + (night.offsets.findLast(([from]) => from <= t) ?? night.offsets[0])[1]);
  return { ...night, ...Object.fromEntries(lists), clock };
}

function drawOnset(element, night) {
  const period = { ...night, ...night.onset };
  // A minute without enough signal has no event, and must show as a break.
  const points = night.lorenz.flatMap((event, i, all) => (i && event.t - all[i - 1].t > 15 ? [{ t: event.t }, event] : [event]));
  const curve = (field, yaxis) => ({
    yaxis,
    mode: "lines",
    x: points.map((event) => event.t),
    y: points.map((event) => event[field] ?? null),
    text: points.map((event) => timeLabel(night, event.t)),
    hovertemplate: "%{y:.2f}, %{text}<extra></extra>",
    line: { color: colour("deep"), width: 1.5 },
  });
  const epochs = night.stage.filter(({ t }) => t >= period.start && t < period.end);
  const shapes = runs(epochs, () => EPOCH_S, (epoch) => epoch.stage).map(({ from, to, kind }) => ({
    type: "rect", x0: from, x1: to, yref: "paper", y0: 0.94, y1: 1, fillcolor: colour(kind), line: { width: 0 },
  }));
  if (period.t !== null) {
    shapes.push({ type: "line", x0: period.t, x1: period.t, yref: "paper", y0: 0, y1: 0.94, line: { color: colour("muted"), width: 1, dash: "dot" } });
  }
  return plot(element, [curve("m_norm", "y"), curve("s_norm", "y4")], {
    margin: { l: 52, r: 14, t: 22, b: 24 },
    xaxis: timeAxis(period, element.clientWidth - 60),
    yaxis: axis({ domain: [0.5, 0.9], title: "M, relative", nticks: 5 }),
    yaxis4: axis({ domain: [0, 0.42], title: "S, relative", nticks: 5, rangemode: "tozero" }),
    annotations: [caption(period.t === null ? "Stage" : "Stage, with sleep onset dotted", 1)],
    shapes,
  });
}

function drawMinutes(element, night) {
  const colours = ["arousal", "u-pattern", "deep"].map(colour);
  const minutes = night.minutes.map((minute, i) => ({
    ...minute,
    color: colours[i],
    name: `${timeLabel(night, minute.lorenz.t)} ${STAGE_NAMES[minute.stage]}`,
  }));
  return drawLorenz(element, minutes, { showlegend: true, legend: { ...legend, x: 0.5, xanchor: "center", font: { size: 10 } } });
}

// Nights stand side by side. They are labelled by date, or by number where dates do not tell them apart.
function nightAxis(element) {
  const { nights } = data;
  const dated = nights.every((night) => night.date) && new Set(nights.map((night) => night.date)).size === nights.length;
  const every = Math.ceil((nights.length * (dated ? 52 : 22)) / (element.clientWidth - 40));
  const tickvals = nights.map((_, i) => i).filter((i) => i % every === 0);
  const ticktext = tickvals.map((i) => (dated ? nights[i].date.slice(0, -5) : String(i + 1)));
  return axis({ range: [-0.6, nights.length - 0.4], tickvals, ticktext, tickangle: 0, showgrid: false });
}

const nightLabels = () => data.nights.map((night) => plain([night.name, night.date, night.group].filter(Boolean).join(" · ")));

function drawStages(element) {
  const traces = ["deep", "light", "rem", "wake", "unknown"].map((stage) => ({
    type: "bar",
    name: STAGE_NAMES[stage],
    y: data.nights.map((night) => night.stage_min[stage] / 60),
    hovertext: nightLabels(),
    hovertemplate: `%{hovertext}<br>${STAGE_NAMES[stage]}, %{y:.1f} h<extra></extra>`,
    marker: { color: colour(stage) },
    width: Math.min(0.75, (70 * data.nights.length) / element.clientWidth),
  }));
  return plot(element, traces, {
    barmode: "stack",
    showlegend: true,
    legend,
    margin: { l: 40, r: 4, t: 28, b: 24 },
    xaxis: nightAxis(element),
    yaxis: axis({ title: "Hours" }),
  });
}

function drawTrend(element) {
  const which = element.dataset.trend;
  const y = data.nights.map((night) => night.trends[which]);
  const groupColour = ({ group }) => (group === null && data.groups.length ? colour("unknown") : SERIES[Math.max(0, data.groups.indexOf(group)) % SERIES.length]);
  const trace = {
    y,
    mode: "lines+markers",
    hovertext: nightLabels(),
    hovertemplate: "%{hovertext}<br>%{y}<extra></extra>",
    line: { color: colour("unknown"), width: 1 },
    marker: { color: data.nights.map(groupColour), size: data.nights.length > 40 ? 4 : 7 },
  };
  return plot(element, [trace], {
    margin: { l: 34, r: 8, t: 24, b: 22 },
    xaxis: nightAxis(element),
    yaxis: axis({ nticks: 5, showticklabels: y.some((value) => value !== null) }),
    annotations: [{ ...caption(which, 1), xshift: -28, yshift: 4, font: { color: colour("text") } }],
  });
}

const drawWhole = (element, night) => drawNight(element, { ...night, ...night.whole });

const DRAW = { night: drawNight, whole: drawWhole, onset: drawOnset, lorenz: drawMinutes, stages: drawStages, trend: drawTrend };
const widths = new Map();

// Folded nights are drawn when they are opened, so a year of them still loads at once.
function drawAll() {
  for (const element of document.querySelectorAll(".chart:not(details:not([open]) *)")) {
    if (widths.get(element) === element.clientWidth) continue;
    widths.set(element, element.clientWidth);
    const night = data.nights[element.dataset.night];
    DRAW[element.dataset.chart](element, night && unpack(night));
  }
}

function unfoldTarget() {
  const target = document.getElementById(location.hash.slice(1));
  if (target) target.open = true;
}

function printing(on) {
  document.body.classList.toggle("printing", on);
  drawAll();
}

document.querySelectorAll(".key i").forEach((dot, i) => (dot.style.background = SERIES[i % SERIES.length]));
addEventListener("beforeprint", () => printing(true));
addEventListener("afterprint", () => printing(false));
addEventListener("hashchange", unfoldTarget);
addEventListener("resize", drawAll);
addEventListener("toggle", drawAll, true);
unfoldTarget();
drawAll();
