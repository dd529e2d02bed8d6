// How states and numbers are worded, on the overview and on a bed's own page alike.

import { STAGE_NAMES } from "./charts.js";

export const $ = (id) => document.getElementById(id);
export const LOW_BATTERY_PCT = 15;

export const LINK_NAMES = {
  connecting: "Connecting",
  streaming: "Streaming",
  lead_off: "Lead off",
  disconnected: "Disconnected",
  ended: "Ended",
};

// Names and details come from users and devices, so they only ever go in as text.
export function show(element, text, warning = false) {
  if (element.textContent !== text) element.textContent = text;
  element.classList.toggle("warning", warning);
}

export function showStage(element, stage) {
  show(element, STAGE_NAMES[stage] ?? "–");
  element.style.color = `var(--${stage && stage !== "unknown" ? stage : "muted"})`;
}

export function showNotice(text) {
  show($("notice"), text);
  $("notice").hidden = !text;
}

export function showTitle(title, badges) {
  show($("title"), title);
  show($("badges"), badges);
  document.title = title === "Somnobeat" ? title : `${title} · Somnobeat`;
}

export const number = (value, digits = 0, unit = "") =>
  value === null || value === undefined ? "–" : `${value.toFixed(digits)}${unit}`;

export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export const age = (seconds) => (seconds < 60 ? `${Math.round(seconds)} s` : duration(seconds));

export const inWords = (reason) => reason.replaceAll("_", " ").replace(/^./, (letter) => letter.toUpperCase());

export const kindOf = (night) => (night.synthetic ? "Synthetic" : night.live ? "" : "Replay");

// Why a bed's numbers are not current, or "" when they are.
export function whyStale(state, pulse) {
  if (state === "ended") return "The recording has ended.";
  const silence = pulse.age_s === null ? "No signal yet." : `No signal for ${age(pulse.age_s)}.`;
  if (state === "lead_off") return "Lead off: check the electrodes.";
  if (state === "connecting" || state === "disconnected") return `${LINK_NAMES[state]}. ${silence}`;
  return pulse.stale ? silence : "";
}

// A CSS background of side-by-side blocks, from [[colour name, weight]].
export function blocks(parts) {
  const total = parts.reduce((sum, [, weight]) => sum + weight, 0);
  let at = 0;
  const stops = parts.map(([name, weight]) => `var(--${name}) ${(100 * at) / total}% ${(100 * (at += weight)) / total}%`);
  return total ? `linear-gradient(to right, ${stops.join(", ")})` : "";
}
