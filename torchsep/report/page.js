"use strict";

// All lanes play together on one clock. Solo, mute and faders only set gains, so the position never moves.
class Player {
  constructor(elements) {
    this.context = new AudioContext();
    this.lanes = elements.map((element) => this.lane(element));
    this.offset = 0;
    this.started = null;
    this.button = document.getElementById("play");
    this.slider = document.getElementById("seek");
    this.button.onclick = () => (this.started === null ? this.play() : this.pause());
    this.slider.oninput = () => this.seek(this.slider.value * this.duration);
    this.route();
    Promise.all(this.lanes.map((lane) => this.decode(lane))).then(() => {
      this.duration = this.lanes[0].buffer.duration;
      this.button.disabled = false;
      setInterval(() => this.draw(), 40);
    });
  }

  lane(element) {
    const [solo, mute] = element.querySelectorAll("button");
    for (const button of [solo, mute]) {
      button.onclick = (event) => {
        const on = button.ariaPressed !== "true";
        if (button === solo && !event.shiftKey) {
          for (const lane of this.lanes) lane.solo.ariaPressed = "false";
        }
        button.ariaPressed = String(on);
        this.route();
      };
    }
    solo.title = "Shift-click to solo several";
    const fader = element.querySelector(".fader input");
    fader.oninput = () => this.route();
    fader.ondblclick = () => {
      fader.value = 0;
      this.route();
    };
    fader.title = "Double-click for 0 dB";
    const scrub = element.querySelector(".scrub");
    scrub.onclick = (event) => {
      const box = scrub.getBoundingClientRect();
      this.seek(((event.clientX - box.left) / box.width) * this.duration);
    };
    const gain = this.context.createGain();
    gain.connect(this.context.destination);
    return { element, solo, mute, fader, gain };
  }

  async decode(lane) {
    const bytes = Uint8Array.from(atob(lane.element.dataset.audio), (c) => c.charCodeAt(0));
    lane.buffer = await this.context.decodeAudioData(bytes.buffer);
  }

  route() {
    const soloing = this.lanes.some((lane) => lane.solo.ariaPressed === "true");
    for (const lane of this.lanes) {
      const heard = soloing ? lane.solo.ariaPressed === "true" : lane.mute.ariaPressed !== "true";
      const decibels = lane.fader.valueAsNumber;
      lane.gain.gain.setTargetAtTime(heard * 10 ** (decibels / 20), this.context.currentTime, 0.005);
      lane.fader.nextSibling.value = `${decibels > 0 ? "+" : ""}${decibels} dB`;
      lane.element.classList.toggle("silent", !heard);
    }
  }

  get position() {
    const played = this.started === null ? 0 : Math.max(0, this.context.currentTime - this.started);
    return this.offset + played;
  }

  play() {
    this.context.resume();
    this.started = this.context.currentTime + 0.05;
    for (const lane of this.lanes) {
      lane.source = new AudioBufferSourceNode(this.context, { buffer: lane.buffer });
      lane.source.connect(lane.gain);
      lane.source.start(this.started, this.offset);
    }
    this.button.textContent = "Pause";
  }

  pause() {
    this.offset = this.position;
    this.started = null;
    for (const lane of this.lanes) lane.source.stop();
    this.button.textContent = "Play";
  }

  seek(seconds) {
    const playing = this.started !== null;
    if (playing) this.pause();
    this.offset = Math.max(0, seconds || 0);
    if (playing) this.play();
  }

  draw() {
    if (this.started !== null && this.position >= this.duration) {
      this.pause();
      this.offset = 0;
    }
    this.slider.value = this.position / this.duration;
    document.body.style.setProperty("--played", this.slider.value);
    document.getElementById("clock").value = `${this.position.toFixed(1)} s`;
  }
}

// Numbers sort from the highest down at first, and cells without one always come last.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const cell = (row) => row.cells[heading.cellIndex];
  const numeric = [...body.rows].some((row) => "value" in cell(row).dataset);
  const descending = heading.ariaSort ? heading.ariaSort === "ascending" : numeric;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = descending ? "descending" : "ascending";
  const sign = descending ? -1 : 1;
  const compare = (a, b) => {
    if (!numeric) return sign * a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
    const [x, y] = [a, b].map((td) => Number(td.dataset.value));
    return Number.isNaN(x) - Number.isNaN(y) || sign * (x - y) || 0;
  };
  body.append(...[...body.rows].sort((a, b) => compare(cell(a), cell(b))));
}

for (const heading of document.querySelectorAll("th")) heading.onclick = () => sortBy(heading);
const lanes = [...document.querySelectorAll(".lane")];
const player = lanes.length ? new Player(lanes) : null;
