// The alarm's sound. It is booked ahead on the audio clock, which keeps time in a background tab,
// where a browser may run timers only once a minute.

const NOTES_HZ = [784, 988, 1175, 1568];
const NOTE_S = 0.18;
const ROUND_S = 1.6;
const FIRST_VOLUME = 0.2;
const SWELL_S = 20;
const SLACK_S = 0.25;

export class Bell {
  #audio = new AudioContext();
  #chime = chime(this.#audio);
  #booked = null; // {source, at}

  constructor(onChange) {
    this.#audio.onstatechange = onChange;
  }

  // False while the browser holds sound back, as it may until the page has been tapped.
  get allowed() {
    return this.#audio.state === "running";
  }

  allow() {
    if (!this.allowed) this.#audio.resume();
  }

  // One round, so that the sleeper can set the volume.
  sample() {
    this.#play(this.#audio.currentTime, false);
  }

  // Call it as often as you like. A bell that is on time, or already ringing, is left alone.
  ringIn(seconds) {
    const now = this.#audio.currentTime;
    if (this.#booked && Math.abs(Math.max(this.#booked.at, now) - (now + seconds)) < SLACK_S) return;
    this.cancel();
    this.#booked = { source: this.#play(now + seconds, true), at: now + seconds };
  }

  cancel() {
    this.#booked?.source.stop();
    this.#booked = null;
  }

  close() {
    this.#audio.onstatechange = null;
    this.#audio.close();
  }

  #play(at, loop) {
    const source = new AudioBufferSourceNode(this.#audio, { buffer: this.#chime, loop });
    const volume = new GainNode(this.#audio);
    volume.gain.setValueAtTime(FIRST_VOLUME, at).linearRampToValueAtTime(1, at + SWELL_S);
    source.connect(volume).connect(this.#audio.destination);
    source.onended = () => volume.disconnect();
    source.start(at);
    return source;
  }
}

// Rising notes, each struck and dying away, and then a pause.
function chime({ sampleRate }) {
  const buffer = new AudioBuffer({ length: Math.round(ROUND_S * sampleRate), sampleRate });
  const samples = buffer.getChannelData(0);
  NOTES_HZ.forEach((hz, note) => {
    const first = Math.round(note * NOTE_S * sampleRate);
    for (let i = first; i < samples.length; i++) {
      const t = (i - first) / sampleRate;
      samples[i] += 0.7 * Math.min(1, t / 0.005) * Math.exp(-t / 0.14) * Math.sin(2 * Math.PI * hz * t);
    }
  });
  return buffer;
}
