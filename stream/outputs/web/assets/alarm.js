// The page as an alarm clock.
//
// The monitor keeps saying in which window it will next wake the bed. When it names tomorrow's in
// the middle of today's, its alarm has gone off. Unlike an alarm event, that news cannot be missed
// during a reconnection, and cannot be an old one. Without the monitor, the window's end rings.

import { Bell } from "./bell.js";
import { Link } from "./link.js";
import { $, age, show } from "./words.js";

const RINGS_FOR_S = 1800;
const LATEST_S = 3600; // a computer that slept through the window must not ring hours later
const NEXT_DAY_S = 12 * 3600; // a window that moves by less was changed by the user

const browserNow = () => Date.now() / 1000;
const clockTime = (unixS) => new Date(1000 * unixS).toLocaleTimeString("en-GB", { timeStyle: "short" });

export class Alarm {
  // {bed, window, offsetS, rangFor, ringsUntil}, or null. Times are Unix seconds on the monitor's
  // clock, which is `offsetS` ahead of ours. `window` is [start, end], and `rangFor` such an end.
  #armed = JSON.parse(sessionStorage.alarm ?? "null");
  #offered = null; // what a tap would arm
  #bell;
  #link;
  #timer;
  #screenLock = null;

  constructor() {
    $("arm").onclick = () => this.#arm();
    $("disarm").onclick = () => this.#disarm();
    $("ringing").onclose = () => this.#stop();
    addEventListener("click", () => this.#armed && this.#bell.allow());
    // Without the monitor, the page could not be loaded again.
    addEventListener("beforeunload", (event) => this.#armed && event.preventDefault());
    document.addEventListener("visibilitychange", () => {
      this.#keepScreenOn();
      this.#update();
    });
    if (this.#armed) this.#watch();
  }

  // The bed on show and its latest `alarm` message, or null when none is on show.
  offer(bed, message) {
    this.#offered = message?.window ? { bed, window: message.window, offsetS: message.unix_s - browserNow() } : null;
    $("arm").hidden = !this.#offered || this.#armed !== null;
  }

  get #now() {
    return browserNow() + this.#armed.offsetS;
  }

  #arm() {
    this.#armed = { ...this.#offered, rangFor: null, ringsUntil: null };
    this.#watch();
    this.#bell.sample();
  }

  #watch() {
    this.#bell = new Bell(() => this.#update());
    this.#link = new Link(`alarm?${new URLSearchParams({ bed: this.#armed.bed })}`, (message) => this.#hear(message));
    this.#timer = setInterval(() => this.#update(), 500);
    this.#keepScreenOn();
    this.#update();
  }

  #disarm() {
    this.#armed = null;
    this.#bell.close();
    this.#link.close();
    clearInterval(this.#timer);
    this.#screenLock?.release();
    sessionStorage.removeItem("alarm");
    this.#render();
  }

  // A monitor that has lost the bed, or its alarm, names no window. The promised one then stands.
  #hear({ window: next, unix_s: now }) {
    const armed = this.#armed;
    armed.offsetS = now - browserNow();
    if (next && next[1] !== armed.rangFor) {
      if (armed.window && now >= armed.window[0] && next[1] - armed.window[1] > NEXT_DAY_S) this.#ring();
      armed.window = next;
    }
    this.#update();
  }

  #ring() {
    const armed = this.#armed;
    [armed.rangFor, armed.window] = [armed.window[1], null];
    if (this.#now < armed.rangFor + LATEST_S) armed.ringsUntil = this.#now + RINGS_FOR_S;
  }

  #stop() {
    if (this.#armed) this.#armed.ringsUntil = null;
    this.#update();
  }

  #update() {
    const armed = this.#armed;
    if (!armed) return;
    const now = this.#now;
    if (armed.window && now >= armed.window[1]) this.#ring();
    if (now >= armed.ringsUntil) armed.ringsUntil = null;
    if (armed.ringsUntil) this.#bell.ringIn(0);
    else if (armed.window) this.#bell.ringIn(armed.window[1] - now);
    else this.#bell.cancel();
    sessionStorage.alarm = JSON.stringify(armed);
    this.#render();
  }

  // Browsers take the lock back whenever the page is hidden, and give none to plain HTTP from afar.
  async #keepScreenOn() {
    if (!this.#armed || document.hidden) return;
    const lock = await navigator.wakeLock?.request("screen").catch(() => null);
    this.#screenLock?.release();
    this.#screenLock = lock;
    if (!this.#armed) lock?.release();
  }

  #render() {
    const armed = this.#armed;
    document.body.classList.toggle("armed", armed !== null);
    $("alarm").hidden = !armed;
    $("arm").hidden = !this.#offered || armed !== null;
    if (!armed) return;
    show($("alarm-state"), ...this.#state());
    const left = armed.window ? `It rings in ${age(armed.window[1] - this.#now)} at the latest.` : "";
    const screen = this.#screenLock?.released === false ? "" : "Keep this screen from turning off.";
    show($("alarm-note"), this.#bell.allowed ? `${left} ${screen}`.trim() : "");
    show($("ringing-time"), clockTime(this.#now));
    show($("ringing-bed"), armed.bed);
    if (armed.ringsUntil && !$("ringing").open) $("ringing").showModal();
    if (!armed.ringsUntil) $("ringing").close();
  }

  // The words, and whether they are a warning.
  #state() {
    const { bed, window } = this.#armed;
    if (!this.#bell.allowed) return ["The alarm cannot make a sound yet. Tap the page to allow it.", true];
    if (!window) return [`No alarm is set: waiting for the monitor to name the next one for ${bed}.`, true];
    return [`Alarm armed for ${bed}, ${[...new Set(window.map(clockTime))].join(" to ")}.`, false];
  }
}
