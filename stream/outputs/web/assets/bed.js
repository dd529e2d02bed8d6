// One bed: the present moment, and the night so far.

import { EPOCH_S, POSITION_NAMES, STAGE_NAMES, colour, drawLorenz, timeLabel } from "./charts.js";
import { Link } from "./link.js";
import { drawNight } from "./night_chart.js";
import { Trace } from "./trace.js";
import {
  $, LINK_NAMES, LOW_BATTERY_PCT, blocks, duration, inWords, kindOf, number, show, showNotice, showStage, showTitle, whyStale,
} from "./words.js";

const STAGES = ["wake", "rem", "light", "deep"];
const RECENT_BEATS = 500;
const FRAME_MS = 30;
const CURRENT_S = 20; // an event of every step that is this far behind the others has stopped coming
const NO_PULSE = { input: null, t: null, age_s: null, stale: true, monitored: true, beds: 1 };

class Night {
  stage = [];
  hrv = [];
  spectrum = [];
  breathing = [];
  motion = [];
  arousal = [];
  u_pattern = [];
  apnea = [];
  gap = [];
  sleep = [];
  beat = [];
  latest = {};
  #first = Infinity;
  #last = -Infinity;

  constructor(about) {
    this.about = about;
    const origin = about.origin_unix_s ?? null;
    this.clock = origin === null ? null : (t) => origin + t - 60 * new Date(1000 * (origin + t)).getTimezoneOffset();
  }

  add(event) {
    this.latest[event.type] = event;
    this[event.type]?.push(event);
    if (this.beat.length > RECENT_BEATS) this.beat.shift();
    if (event.type !== "stage" && event.type !== "hrv") return;
    this.#first = Math.min(this.#first, EPOCH_S * Math.floor(event.t / EPOCH_S));
    this.#last = Math.max(this.#last, event.t);
  }

  current(type) {
    const event = this.latest[type];
    return this.latest.hrv?.t - event?.t >= CURRENT_S ? undefined : event;
  }

  // A monitor that runs all day waits hours for its sleeper, and they are no part of the night.
  get start() {
    if (!Number.isFinite(this.#first)) return 0;
    const worn = this.hrv.find((event) => event.hr_bpm !== null)?.t;
    return worn - this.#first > 3600 ? worn - 600 : this.#first;
  }

  // The axis grows in steps, so that the chart does not creep.
  get end() {
    return this.start + 600 * Math.max(1, Math.ceil((this.#last + EPOCH_S - this.start) / 600));
  }
}

export class BedView {
  #night = new Night({});
  #loading = null; // a night on its way; the old one stays on show until it is whole
  #trace = new Trace($("trace"));
  #tick = NO_PULSE;
  #ticks = [];
  #chartsDueAt = 0;
  #drawn = {};
  #drawnAt = 0;

  constructor(source, alarm, onTick) {
    this.source = source;
    this.alarm = alarm;
    this.onTick = onTick;
    this.link = new Link(`night?${new URLSearchParams({ bed: source })}`, (message) => this.#receive(message));
    this.timer = setInterval(() => this.#render(), 250);
    this.frame = requestAnimationFrame((now) => this.#animate(now));
    $("bed").hidden = false;
    this.#render();
  }

  close() {
    this.link.close();
    this.alarm.offer(null);
    clearInterval(this.timer);
    cancelAnimationFrame(this.frame);
    $("bed").hidden = true;
  }

  #receive(message) {
    switch (message.type) {
      case "night":
        this.#loading = new Night(message);
        break;
      case "loaded":
        if (this.#loading.about.id !== this.#night.about.id) this.#trace = new Trace($("trace"));
        [this.#night, this.#loading] = [this.#loading, null];
        this.#ticks = [];
        this.#drawn = {};
        this.#chartsDueAt = 0;
        break;
      case "ecg":
        this.#trace.addEcg(message);
        break;
      case "tick":
        this.#tick = { ...NO_PULSE, ...message };
        if (message.t) this.#ticks = [...this.#ticks.slice(-30), { t: message.t, heard_s: message.now_s - message.age_s }];
        this.onTick(this.#tick);
        break;
      case "alarm":
        this.alarm.offer(this.source, message);
        break;
      case "beat":
        this.#trace.addBeat(message);
      // falls through
      default:
        (this.#loading ?? this.#night).add(message);
    }
  }

  // Seconds of signal for each second of the monitor's clock, rounded so that it holds still.
  get #speed() {
    const [first, last] = [this.#ticks[0], this.#ticks.at(-1)];
    if (this.#night.about.live || !first || last.heard_s - first.heard_s < 3) return 1;
    const speed = (last.t - first.t) / (last.heard_s - first.heard_s);
    const step = speed < 20 ? 1 : speed < 200 ? 10 : 50;
    return step * Math.round(speed / step);
  }

  #animate(now) {
    this.frame = requestAnimationFrame((next) => this.#animate(next));
    if (this.#tick.input !== "ecg" || now - this.#drawnAt < FRAME_MS) return;
    this.#trace.drawEcg(Math.min(1, (now - this.#drawnAt) / 1000));
    this.#drawnAt = now;
  }

  #render() {
    if (document.hidden) return;
    const speed = this.#speed;
    const kind = kindOf({ live: true, ...this.#night.about });
    showTitle(this.source, speed >= 2 ? `${kind} · ${speed}×` : kind);
    $("all-beds").hidden = this.#tick.beds <= (this.#tick.monitored ? 1 : 0);
    this.#renderHealth();
    this.#renderNow();
    this.#renderBody();
    this.#renderTrace(speed);
    if (performance.now() < this.#chartsDueAt) return;
    // However slow the phone, charts take a tenth of its time at most.
    const began = performance.now();
    this.#renderNight();
    this.#renderLorenz();
    this.#chartsDueAt = began + Math.min(10000, Math.max(1000, 10 * (performance.now() - began)));
  }

  #renderHealth() {
    const { status, quality } = this.#night.latest;
    let stale = whyStale(status?.state, this.#tick);
    if (status?.state !== "ended") {
      if (this.#tick === NO_PULSE || this.#loading) stale = "Loading the night.";
      if (!this.#tick.monitored) stale = "This bed is not being monitored.";
      stale = this.link.trouble || stale;
    }
    $("bed").classList.toggle("stale", stale !== "");
    showNotice([stale, status?.detail].filter(Boolean).join(" "));

    const signal = quality && !stale ? `${quality.usable ? "Good" : "Poor"}, ${number(100 * quality.score)} %` : "–";
    show($("signal"), signal, !stale && quality?.usable === false);
    const lost = this.link.trouble && status?.state !== "ended";
    const link = stale && status?.state === "streaming" ? "Silent" : LINK_NAMES[status?.state];
    show($("link"), lost ? "Unknown" : link ?? "–", stale !== "");
    const battery = status?.battery_pct ?? null;
    show($("battery"), number(battery, 0, " %"), battery !== null && battery <= LOW_BATTERY_PCT);
  }

  #renderNow() {
    const { stage, hrv } = this.#night.latest;
    const reason = stage?.reason && inWords(stage.reason);
    const confidence = stage?.probabilities[stage.stage] ?? null;
    showStage($("stage"), stage?.stage);
    show($("confidence"), confidence === null ? reason ?? "First stage after 30 s" : `${number(100 * confidence)} % confidence`);
    $("probabilities").replaceChildren(...STAGES.flatMap((name) => {
      const bar = document.createElement("i");
      const share = stage?.probabilities[name] ?? 0;
      bar.style.backgroundImage = blocks([[name, share], ["grid", 1 - share]]);
      return [STAGE_NAMES[name], bar];
    }));
    show($("heart-rate"), number(hrv?.hr_bpm));
    show($("rmssd"), number(hrv?.rmssd_ms, 0, " ms"));
    show($("sdnn"), number(hrv?.sdnn_ms, 0, " ms"));
    show($("lf-hf"), number(hrv?.lf_hf, 2));
    show($("apen"), number(hrv?.apen, 2));
  }

  #renderBody() {
    const night = this.#night;
    const [breathes, moves] = [night.breathing.some((event) => event.rate_per_min !== null), night.motion.length > 0];
    $("body-card").hidden = !breathes && !moves;
    $("breaths").hidden = !breathes;
    $("motion").hidden = !moves;
    $("bed").classList.toggle("with-body", breathes || moves);
    show($("body-title"), breathes ? "Breathing" : "Body");
    show($("breathing"), number(night.current("breathing")?.rate_per_min));
    show($("position"), POSITION_NAMES[night.current("motion")?.position] ?? "–");
    show($("activity"), number(night.current("motion")?.activity_mg, 0, " mg"));
  }

  #renderTrace(speed) {
    const { beat, hrv } = this.#night;
    let [title, note] = ["ECG", speed >= 2 ? "excerpts at real pace" : ""];
    if (this.#tick.input === "beats") {
      [title, note] = ["Beat intervals, ms", "last 2 min; this source sends no ECG"];
      this.#trace.drawSeries(beat.map(({ t, rr_ms: value, normal }) => ({ t, value, normal })), 3);
    } else if (this.#tick.input === "heart_rate") {
      [title, note] = ["Heart rate, bpm", "last 2 min; this source sends no beats"];
      this.#trace.drawSeries(hrv.slice(-13).map(({ t, hr_bpm: value }) => ({ t, value })), 10);
    } else if (this.#tick === NO_PULSE) {
      this.#trace.drawSeries([], 0);
    }
    show($("trace-title"), title);
    show($("trace-note"), note);
  }

  // True once for each new state of a chart, so that a quiet night costs no drawing.
  #changed(element, ...state) {
    const key = [element.clientWidth, element.clientHeight, ...state].join();
    const changed = this.#drawn[element.id] !== key;
    this.#drawn[element.id] = key;
    return changed;
  }

  #renderNight() {
    const night = this.#night;
    const lists = [night.stage, night.hrv, night.motion, night.arousal, night.u_pattern, night.apnea, night.gap, night.sleep];
    if (!this.#changed($("night-chart"), ...lists.map((list) => list.length))) return;
    drawNight($("night-chart"), night);

    const seconds = (stage) => EPOCH_S * night.stage.filter((epoch) => epoch.stage === stage).length;
    const moment = (name, words) => {
      const event = night.sleep.find((sleep) => sleep.event === name);
      return event && `${words} ${timeLabel(night, event.t)}`;
    };
    show($("night-note"), [moment("onset", "fell asleep at"), moment("alarm", "alarm at")].filter(Boolean).join(" · "));
    $("shares").style.backgroundImage = blocks([...STAGES, "unknown"].map((stage) => [stage, seconds(stage)]));
    show($("asleep"), duration(seconds("light") + seconds("deep") + seconds("rem")));
    show($("deep"), duration(seconds("deep")));
    show($("rem"), duration(seconds("rem")));
    const count = (events) => (this.#tick.input === "heart_rate" && !events.length ? "–" : String(events.length));
    show($("arousals"), count(night.arousal));
    show($("u-patterns"), count(night.u_pattern));
    show($("apnea"), night.apnea.length ? String(night.apnea.filter((minute) => minute.apnea).length) : "–");
  }

  #renderLorenz() {
    const { beat: beats, latest } = this.#night;
    // A minute without enough signal has no event, and an older one must not stand in for it.
    const lorenz = latest.hrv?.t - latest.lorenz?.t > 10 ? null : latest.lorenz;
    if (!this.#changed($("lorenz-chart"), lorenz?.seq)) return;
    const trusted = (beat) => beat.normal && beat.rr_ms !== null && beat.t >= lorenz?.t - 60 && beat.t < lorenz.t;
    const pairs = beats.slice(1).flatMap((beat, i) => (trusted(beats[i]) && trusted(beat) ? [[beats[i].rr_ms, beat.rr_ms]] : []));
    drawLorenz($("lorenz-chart"), [{ lorenz, pairs, color: colour("light") }]);
    show($("lorenz-note"), `M ${number(lorenz?.m_ms, 0, " ms")} · S ${number(lorenz?.s_ms2, 0, " ms²")}`);
  }
}
