// All beds at a glance, those that need attention first.

import { Link } from "./link.js";
import { $, LOW_BATTERY_PCT, blocks, inWords, kindOf, number, show, showNotice, showStage, showTitle, whyStale } from "./words.js";

const STRIP_STAGES = { w: "wake", r: "rem", l: "light", d: "deep", u: "grid" };
const CARD = `
  <p><span class="name"></span><span class="kind note"></span></p>
  <p class="now current"><span class="stage"></span><span class="rate"></span></p>
  <i class="strip"></i>
  <p class="note"><span class="state"></span><span class="battery"></span></p>`;

const byName = new Intl.Collator(undefined, { numeric: true }).compare;
const lowBattery = (bed) => bed.battery_pct !== null && bed.battery_pct <= LOW_BATTERY_PCT;

function problem(bed) {
  const reason = bed.usable === false ? "poor_signal" : bed.reason;
  const signal = whyStale(bed.state, bed) || (reason && `${inWords(reason)}.`);
  return [signal, bed.detail].filter(Boolean).join(" ");
}

const needsAttention = (bed) => bed.state !== "ended" && (problem(bed) !== "" || lowBattery(bed));

export class Overview {
  #cards = new Map();
  #arriving = [];

  constructor(onBeds) {
    this.link = new Link("beds", (message) => {
      if (message.type === "bed") return this.#arriving.push(message);
      // A round that a lost connection cut short may lie before this one.
      const beds = this.#arriving.slice(this.#arriving.length - message.beds);
      this.#arriving = [];
      this.#render(beds);
      return onBeds(beds);
    });
    this.timer = setInterval(() => this.#renderContact(), 500);
    $("filter").oninput = () => this.#filter();
    $("cards").replaceChildren();
    $("overview").hidden = false;
    $("all-beds").hidden = true;
    show($("census"), "");
    showTitle("Somnobeat", "");
    this.#renderContact();
  }

  close() {
    this.link.close();
    clearInterval(this.timer);
    $("overview").hidden = true;
  }

  #renderContact() {
    showNotice(this.link.trouble);
    $("overview").classList.toggle("stale", this.link.trouble !== "");
  }

  #render(beds) {
    beds.sort((a, b) => needsAttention(b) - needsAttention(a) || byName(a.source, b.source));
    this.#cards = new Map(beds.map((bed) => [bed.source, this.#card(bed)]));
    const cards = [...this.#cards.values()];
    // Moving a card would lose a tap or the keyboard's focus, so do it only when the order changes.
    const shown = $("cards").children;
    if (cards.length !== shown.length || cards.some((card, i) => card !== shown[i])) $("cards").replaceChildren(...cards);

    const asleep = beds.filter((bed) => !whyStale(bed.state, bed) && ["light", "deep", "rem"].includes(bed.stage));
    const attention = beds.filter(needsAttention).length;
    const census = [`${beds.length} ${beds.length === 1 ? "bed" : "beds"}`, `${asleep.length} asleep`];
    if (attention) census.push(`${attention} to check`);
    show($("census"), beds.length ? census.join(" · ") : "Waiting for the first bed.");
    $("filter").hidden = beds.length <= 12 && !$("filter").value;
    this.#filter();
  }

  #filter() {
    const wanted = $("filter").value.toLowerCase();
    for (const [source, card] of this.#cards) card.hidden = !source.toLowerCase().includes(wanted);
  }

  #card(bed) {
    const card = this.#cards.get(bed.source) ?? Object.assign(document.createElement("a"), {
      className: "card",
      href: `#${new URLSearchParams({ bed: bed.source })}`,
      innerHTML: CARD,
    });
    const part = (name) => card.querySelector(`.${name}`);
    card.classList.toggle("stale", whyStale(bed.state, bed) !== "");
    card.classList.toggle("attention", needsAttention(bed));
    show(part("name"), bed.source);
    show(part("kind"), kindOf(bed));
    showStage(part("stage"), bed.stage);
    show(part("rate"), `${number(bed.hr_bpm)} bpm`);
    show(part("state"), problem(bed) || "Streaming", problem(bed) !== "" && bed.state !== "ended");
    show(part("battery"), bed.battery_pct === null ? "" : `Battery ${bed.battery_pct} %`, lowBattery(bed));
    const stretches = bed.strip.match(/(.)\1*/g) ?? [];
    part("strip").style.backgroundImage = blocks(stretches.map((cells) => [STRIP_STAGES[cells[0]], cells.length]));
    return card;
  }
}
