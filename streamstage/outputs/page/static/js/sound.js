// The optional alarm sound. While it is on, the screen is kept awake where the browser allows.

import { age } from "./api.js";
import { setText } from "./dom.js";
import { setting } from "./settings.js";

const REPEAT_MS = 2500;
const TONES_HZ = [880, 660, 880];

const button = document.getElementById("sound");
const silenceButton = document.getElementById("silence");

export class Sound {
  #on = false;
  #audio = null;
  #played = 0;
  #alarms = [];
  #silenced = new Set();
  #wakeLock = null;

  constructor() {
    const blocked = () => button.classList.contains("blocked");
    setting("sound", (on, clicked) => this.#switch(on, clicked), blocked);
    silenceButton.addEventListener("click", () => (this.#silenced = new Set(this.#alarms)));
    document.addEventListener("click", () => this.#audio?.resume());
    document.addEventListener("visibilitychange", () => this.#holdScreen());
  }

  /** Sound for these alarms. A silenced one stays quiet until it has cleared and come again. */
  update(alarms) {
    this.#alarms = alarms;
    this.#silenced = new Set(alarms.filter((alarm) => this.#silenced.has(alarm)));
    // After a reload a browser stays mute until it is touched, and the button must not hide that.
    const blocked = this.#on && this.#audio.state !== "running";
    const due = this.#on && !blocked && alarms.length > this.#silenced.size;
    button.classList.toggle("blocked", blocked);
    setText(button, blocked ? "Tap for sound" : `Sound ${this.#on ? "on" : "off"}`);
    silenceButton.hidden = !due;
    if (due && age(this.#played) > REPEAT_MS) this.#play(TONES_HZ);
  }

  #switch(on, clicked) {
    this.#on = on;
    if (on) this.#audio ??= new AudioContext();
    if (on && clicked) this.#play(TONES_HZ.slice(0, 1)); // to judge the volume by
    this.#holdScreen();
  }

  async #holdScreen() {
    this.#wakeLock?.release();
    this.#wakeLock = this.#on ? await navigator.wakeLock?.request().catch(() => null) : null;
  }

  #play(tones) {
    this.#played = Date.now();
    tones.forEach((frequency, index) => {
      const start = this.#audio.currentTime + index * 0.25;
      const tone = new OscillatorNode(this.#audio, { type: "triangle", frequency });
      const volume = new GainNode(this.#audio, { gain: 0 });
      volume.gain.setTargetAtTime(0.5, start, 0.01).setTargetAtTime(0, start + 0.16, 0.02);
      tone.connect(volume).connect(this.#audio.destination);
      tone.start(start);
      tone.stop(start + 0.3);
    });
  }
}
