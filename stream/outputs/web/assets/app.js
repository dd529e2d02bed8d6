// Chooses between the overview and one bed. The address says which: #beds or #bed=NAME.

import { Alarm } from "./alarm.js";
import { BedView } from "./bed.js";
import { Overview } from "./overview.js";
import { $ } from "./words.js";

const alarm = new Alarm();
let view = null;

function open(makeView) {
  view?.close();
  view = makeView();
}

function route() {
  const address = new URLSearchParams(location.hash.slice(1));
  if (address.has("bed")) open(() => new BedView(address.get("bed"), alarm, () => {}));
  else if (address.has("beds")) open(() => new Overview(() => {}));
  else open(() => new Overview(openOnlyBed));
}

// With a bare address the page follows the monitor: a lone bed, or else the overview.
function openOnlyBed(beds) {
  if (beds.length !== 1) return;
  open(() => new BedView(beds[0].source, alarm, (tick) => {
    if (tick.beds > (tick.monitored ? 1 : 0)) route();
  }));
}

function dim(on) {
  document.documentElement.classList.toggle("dim", on);
  $("dim").ariaPressed = String(on);
}

addEventListener("hashchange", route);
route();

$("dim").onclick = () => {
  dim($("dim").ariaPressed !== "true");
  localStorage.dim = $("dim").ariaPressed;
};
dim(localStorage.dim === "true");
