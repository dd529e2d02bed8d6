// A WebSocket to the monitor that never gives up. Each frame holds JSON objects, one a line.

import { age } from "./words.js";

const SILENCE_MS = 6000; // the monitor speaks at least every 2 s
const RETRY_MS = 1500;

export class Link {
  #socket;
  #timer;
  #heardAt = Date.now();
  #triedAt;
  #lost = false;

  constructor(path, onMessage) {
    this.url = new URL(path, location.href.replace(/^http/, "ws"));
    this.onMessage = onMessage;
    this.#connect();
    this.#timer = setInterval(() => this.#check(), 500);
  }

  // Why nothing on the page is current, or "" while the monitor answers.
  get trouble() {
    const silentMs = Date.now() - this.#heardAt;
    if (!this.#lost && silentMs < SILENCE_MS) return "";
    return `No contact with the monitor for ${age(silentMs / 1000)}. Trying again.`;
  }

  close() {
    clearInterval(this.#timer);
    this.#hangUp();
  }

  #connect() {
    this.#triedAt = Date.now();
    this.#socket = new WebSocket(this.url);
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onclose = () => (this.#lost = true);
    this.#socket.onmessage = ({ data }) => {
      this.#heardAt = Date.now();
      this.#lost = false;
      for (const line of new TextDecoder().decode(data).split("\n")) {
        if (line) this.onMessage(JSON.parse(line));
      }
    };
  }

  #hangUp() {
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
  }

  // A sleeping phone or a dead Wi-Fi link closes nothing, so silence counts as a loss too.
  #check() {
    const patienceMs = this.#socket.readyState === WebSocket.CLOSED ? RETRY_MS : SILENCE_MS;
    if (Date.now() - Math.max(this.#heardAt, this.#triedAt) < patienceMs) return;
    this.#hangUp();
    this.#connect();
    // A socket cannot say why it was refused. After a change of token, go back to the form.
    if (document.body.classList.contains("armed")) return; // the form could not ring
    fetch(".", { method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(RETRY_MS) })
      .then((response) => response.status === 401 && location.reload(), () => {});
  }
}
