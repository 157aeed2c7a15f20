// The page's side of `explore`. Whatever comes from a model is set as text, never as HTML.
const bifurc = (() => {
  const byId = (id) => document.getElementById(id);
  const DASHES = {solid: [], dashed: [6, 4], dotted: [2, 4]};  // in pixels
  const AT_CURSOR = ["portrait", "series"];
  const FADE_AFTER = 150;  // milliseconds. A stale picture says so at once, but fading at once would flicker.
  const SPOTS_AFTER = 150;
  const fading = new Map(), spotting = new Map();  // each panel's timers
  const placed = new WeakMap();  // the step at which its field last put each slider
  const names = new Map();  // of each plot's axes, when it was last drawn

  function element(tag, text = "", className = "") {
    return Object.assign(document.createElement(tag), {textContent: text, className});
  }

  function setText(part, text) {
    if (part.textContent !== text) part.textContent = text;  // or the browser would lay it out again
  }

  function setList(list, texts) {
    list.replaceChildren(...texts.map((text) => element("li", text)));
  }

  function legendEntry({label, colour, line, patch, character}) {
    const sample = element("i", character, line ? "line" : character ? "mark" : "patch");
    sample.style.color = colour;
    if (line) sample.style.borderTopStyle = line;
    if (patch) Object.assign(sample.style, {background: colour, opacity: patch});
    const entry = element("li", label);
    entry.prepend(sample);
    return entry;
  }

  // Bokeh takes what lies between $$ or \( for a formula, unless a space of no width parts those signs.
  const literal = (text) => text.replace(/[$\\]/g, "$&\u200b");

  // Bokeh's own labels, such as 1.000e+9, run into each other.
  function tickLabel(tick) {
    const value = Number(tick.toPrecision(12)), size = Math.abs(value);
    const isExtreme = size >= 1e5 || (size > 0 && size < 1e-3);
    return (isExtreme ? value.toExponential().replace("+", "") : String(value)).replaceAll("-", "−");
  }

  function fill(source, rows = []) {
    source.data = Object.fromEntries(source.columns().map((name) => [name, rows.map((row) => row[name])]));
  }

  function draw({plot, sources, axes}, scene) {
    for (const line of scene.lines) line.dash = DASHES[line.dash];
    for (const kind of ["fills", "lines", "marks", "texts", "frame"]) fill(sources[kind], scene[kind]);

    // The places for the pointer are many, and of no use while a slider moves.
    fill(sources.spots);
    clearTimeout(spotting.get(plot));
    spotting.set(plot, setTimeout(() => fill(sources.spots, scene.spots), SPOTS_AFTER));

    const {x: left} = scene.frame[0], {x: right} = scene.frame[1];
    const hasWindow = plot.name === "diagram" || plot.name === "atlas";
    const subject = JSON.stringify([scene.names, hasWindow && [left, right]]);
    if (names.get(plot) !== subject) {  // a zoom means nothing on other axes
      names.set(plot, subject);
      axes.forEach((axis, k) => { axis.axis_label = literal(scene.names[k]); });
      plot.reset.emit();
    }
    const panel = byId(plot.name);
    setText(panel.querySelector("h2"), scene.title);
    const legend = panel.querySelector(".legend"), entries = JSON.stringify(scene.legend);
    if (legend.dataset.entries !== entries) legend.replaceChildren(...scene.legend.map(legendEntry));
    legend.dataset.entries = entries;
    const lines = (scene.report ?? "").split("\n");
    byId(`${plot.name}-report`)?.replaceChildren(
      ...lines.map((line) => element("span", line, line.includes("  ") ? "" : "prose")),  // a table's rows stay whole
    );
  }

  function setState(name, state, status) {
    const parts = [byId(name), byId(`${name}-report`)].filter(Boolean);
    const fade = (isStale) => parts.forEach((part) => part.classList.toggle("faded", isStale));
    if (state !== "working") {
      clearTimeout(fading.get(name));
      fade(state === "failed");
    } else if (byId(name).dataset.state !== "working") {
      fading.set(name, setTimeout(() => fade(true), FADE_AFTER));
    }
    parts.forEach((part) => { part.dataset.state = state; });
    setText(byId(name).querySelector(".status"), status);
  }

  function setStates(state, status, panels = ["diagram", "atlas", ...AT_CURSOR]) {
    for (const name of panels) {
      if (byId(name).dataset.state !== "hidden") setState(name, state, status);
    }
  }

  function save({name, content}) {
    const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
    const link = Object.assign(element("a"), {href: URL.createObjectURL(new Blob([bytes])), download: name});
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  }

  function receive({title, panels = {}, notices = {}, file}, canvases) {
    if (title) {
      setText(document.querySelector("h1"), title);
      document.title = `${title} - bifurc`;
    }
    for (const [name, {state, status, scene, warnings}] of Object.entries(panels)) {
      if (scene) draw(canvases[name], scene);
      setState(name, state, status);
      if (state !== "working") setList(byId(name).querySelector(".warnings"), warnings);
    }
    for (const [name, texts] of Object.entries(notices)) setList(byId(name), texts);
    if (file) save(file);
  }

  function connectionLost() {
    document.body.classList.add("lost");
    setList(byId("mistakes"), ["The connection to bifurc is lost. If it is still running, load this page again."]);
    setStates("failed", "Not connected");
  }

  // For this tab alone, so that loading it again loses nothing that was typed.
  function keepDraft(text) {
    try {
      sessionStorage.setItem(location.pathname, text);
    } catch {}  // a notebook's frame may have no storage
  }

  function restoreDraft(editor) {
    try {
      const draft = sessionStorage.getItem(location.pathname);
      if (draft !== null) editor.tags = [draft];
    } catch {}
  }

  const encoded = (file) => new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve([file.name, reader.result.split(",").at(-1)]);
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. Drop a file, not a folder.`));
    reader.readAsDataURL(file);
  });

  async function send(files, carrier, mostBytes) {
    if (!files.length) return;
    try {
      if (files.reduce((sum, file) => sum + file.size, 0) > mostBytes) {
        throw new Error(`The page takes up to ${mostBytes / 1e6} MB. Use the command: bifurc explore ${files[0].name}`);
      }
      carrier.tags = await Promise.all(files.map(encoded));
      setStates("working", "Reading the file");
    } catch (error) {
      byId("mistakes").append(element("li", error.message));
    }
  }

  const chooseFiles = () => byId("chooser").click();

  function start(editor, carrier, mostBytes) {
    restoreDraft(editor);
    byId("chooser").addEventListener("change", ({target}) => {
      send([...target.files], carrier, mostBytes);
      target.value = "";
    });
    // Left to itself, the browser would leave the page to show the file.
    for (const type of ["dragover", "drop"]) {
      document.addEventListener(type, (event) => {
        if (!event.dataTransfer.types.includes("Files")) return;
        event.preventDefault();
        if (type === "drop") send([...event.dataTransfer.files], carrier, mostBytes);
      });
    }
  }

  // The server is silent while it reads a text, and a long one takes seconds.
  function edited(text) {
    keepDraft(text);
    setStates("working", "Reading the equations");
  }

  // Between the slider's ends, and with no more digits than its step has.
  function setField(field, slider, value) {
    if (value === field.value) return;
    const [low, high] = slider.tags;
    const unit = 10 ** Math.floor(Math.log10((high - low) / slider.end));
    const short = Number((Math.round(value / unit) * unit).toPrecision(12));
    field.value = Math.min(Math.max(short, low), high);
  }

  function stepOf(slider, value) {
    const [low, high] = slider.tags;
    return Math.round(slider.end * Math.min(Math.max((value - low) / (high - low), 0), 1));
  }

  function sliderMoved(field, slider, isCursor) {
    if (slider.value === placed.get(slider)) return;  // by the field, whose number must keep its digits
    placed.delete(slider);
    const [low, high] = slider.tags, before = field.value;
    setField(field, slider, low + (high - low) * slider.value / slider.end);
    // A busy server may take a while to say that the pictures are out of date.
    if (field.value !== before) setStates("working", "Computing", isCursor ? AT_CURSOR : ["diagram", ...AT_CURSOR]);
  }

  function placeSlider({value}, slider, isCursor) {
    if (value === null) return;
    const [low, high] = slider.tags;
    if (!isCursor && (value < low || value > high)) slider.tags = [Math.min(low, value), Math.max(high, value)];
    placed.set(slider, stepOf(slider, value));
    slider.value = placed.get(slider);
  }

  return {receive, tickLabel, connectionLost, edited, keepDraft, start, chooseFiles, setField, sliderMoved, placeSlider};
})();
