"use strict";

const element = (id) => document.getElementById(id);
const context = new AudioContext({ sampleRate: 44100 });
const key = `torchsep ${setup.facts.test}`;

function shuffled(values) {
  const drawn = values.map((value) => [Math.random(), value]);
  return drawn.sort((a, b) => a[0] - b[0]).map(([, value]) => value);
}

// A listener is an order of the items, an order of each item's versions, and the ratings so far.
function newListener() {
  const items = shuffled(setup.items).map((item) => ({ ...item, order: null, ratings: {} }));
  return { id: crypto.getRandomValues(new Uint32Array(1))[0].toString(36), place: 0, items };
}

let listener = JSON.parse(localStorage.getItem(key));
const remember = () => localStorage.setItem(key, JSON.stringify(listener));

// All versions of an item loop together on one clock, so a switch only moves the gains.
class Versions {
  static async load(file) {
    const script = document.createElement("script");
    const encoded = await new Promise((arrived, onerror) => {
      document.head.append(Object.assign(script, { src: file, arrived, onerror }));
    }).finally(() => script.remove());
    const versions = new Versions();
    for (const [name, text] of Object.entries(encoded)) {
      const bytes = Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
      const gain = new GainNode(context, { gain: 0 });
      versions.lanes[name] = { buffer: await context.decodeAudioData(bytes.buffer), gain };
    }
    return versions;
  }

  lanes = {};
  offset = 0;
  started = null;

  get duration() {
    return this.lanes.reference.buffer.duration;
  }

  get position() {
    const played = this.started === null ? 0 : Math.max(0, context.currentTime - this.started);
    return (this.offset + played) % this.duration;
  }

  hear(name) {
    this.heard = name;
    if (this.started === null) {
      context.resume();
      this.started = context.currentTime + 0.03;
      for (const lane of Object.values(this.lanes)) {
        lane.source = new AudioBufferSourceNode(context, { buffer: lane.buffer, loop: true });
        lane.source.connect(lane.gain).connect(context.destination);
        lane.source.start(this.started, this.offset);
      }
    }
    for (const [own, lane] of Object.entries(this.lanes)) {
      lane.gain.gain.setTargetAtTime(Number(own === name), context.currentTime, 0.003);
    }
  }

  stop() {
    if (this.started === null) return;
    this.offset = this.position;
    this.started = null;
    for (const lane of Object.values(this.lanes)) lane.source.stop();
  }

  seek(share) {
    const playing = this.started !== null;
    this.stop();
    this.offset = share * this.duration;
    if (playing) this.hear(this.heard);
  }
}

let versions = null;
const current = () => listener.items[listener.place];

function hear(name) {
  if (name) versions?.hear(name);
  else versions?.stop();
  element("reference").ariaPressed = String(name === "reference");
  for (const column of element("versions").children) {
    const [, slider, button] = column.children;
    button.ariaPressed = String(column.name === name);
    // As the standard asks, only the version that was last played can be rated.
    if (name && name !== "reference") slider.disabled = column.name !== name;
  }
}

function column(name, index) {
  const { ratings } = current();
  const letter = String.fromCharCode(65 + index);
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const output = make("output", { value: ratings[name] ?? "–" });
  const slider = make("input", { type: "range", value: ratings[name] ?? 0, disabled: true });
  slider.ariaLabel = `Rating of ${letter}`;
  slider.oninput = slider.onclick = () => {
    output.value = ratings[name] = slider.valueAsNumber;
    remember();
    check();
  };
  const box = make("div", { name });
  box.append(output, slider, make("button", { textContent: letter, onclick: () => hear(name) }));
  return box;
}

function check() {
  const given = current().order.map((name) => current().ratings[name]);
  const hint = given.includes(undefined) ? "Rate every version." : given.includes(100) ? "" : "Give at least one 100.";
  element("hint").textContent = hint;
  element("next").disabled = Boolean(hint);
}

async function show(place) {
  hear(null);
  versions = null;
  listener.place = place;
  remember();
  const item = current();
  element("welcome").hidden = true;
  element("trial").hidden = !item;
  element("thanks").hidden = Boolean(item);
  if (!item) return;
  element("heading").textContent = `Item ${place + 1} of ${listener.items.length}: ${item.stem}`;
  element("versions").replaceChildren();
  element("back").disabled = element("next").disabled = true;
  element("hint").textContent = "Loading…";
  try {
    versions = await Versions.load(item.audio);
  } catch {
    element("hint").textContent = `${item.audio} is missing. Unpack the whole folder, and open the page there.`;
    return;
  }
  item.order ??= shuffled(Object.keys(versions.lanes).filter((name) => name !== "reference"));
  remember();
  element("versions").replaceChildren(...item.order.map(column));
  element("back").disabled = !place;
  check();
}

function save() {
  const items = listener.items.map(({ track, stem, ratings }) => ({ track, stem, ratings }));
  const content = { ...setup.facts, listener: listener.id, saved: new Date().toISOString(), items };
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([JSON.stringify(content)], { type: "application/json" }));
  link.download = `ratings-${listener.id}.json`;
  link.click();
}

if (listener) {
  element("begin").textContent = "Go on";
  element("anew").hidden = false;
}
element("begin").onclick = () => show((listener ??= newListener()).place);
element("anew").onclick = () => {
  if (confirm("Discard the ratings in this browser?")) show((listener = newListener()).place);
};
element("reference").onclick = () => hear("reference");
element("stop").onclick = () => hear(null);
element("seek").oninput = (event) => versions?.seek(event.target.valueAsNumber);
element("next").onclick = () => show(listener.place + 1);
element("back").onclick = element("review").onclick = () => show(listener.place - 1);
element("save").onclick = save;
document.onkeydown = (event) => {
  if (!versions || event.ctrlKey || event.metaKey || event.altKey) return;
  const name = ["reference", ...current().order][event.key];
  if (!name && event.key !== " ") return;
  event.preventDefault();
  hear(name);
};
setInterval(() => versions && (element("seek").value = versions.position / versions.duration), 50);
