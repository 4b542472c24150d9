"use strict";

const PANEL_EVERY_MS = 250;
const TRENDS_EVERY_MS = 1000;
const PATIENCE_MS = 2000;
// What is selected stands still for this long, so that it can be copied.
const HOLD_MS = 8000;

const choices = document.getElementById("choices");
let heldUntilMs = 0;
let selected = "";

async function ask(path) {
  const query = new URLSearchParams(new FormData(choices));
  const reply = await fetch(`${path}?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply;
}

// Only what differs is changed, so a selection, a scroll position and a tooltip all last.
function mend(shown, wanted, isHeld) {
  const news = [...wanted.childNodes];
  while (shown.childNodes.length > news.length) shown.lastChild.remove();
  news.forEach((node, k) => {
    const old = shown.childNodes[k];
    if (!old) return shown.append(node);
    if (old.isEqualNode(node)) return;
    if (old.nodeName !== node.nodeName) return old.replaceWith(node);
    if (old.nodeType !== Node.ELEMENT_NODE) {
      if (!isHeld(old)) old.data = node.data;
      return;
    }
    for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    mend(old, node, isHeld);
  });
}

async function show(id) {
  const fresh = document.createElement("template");
  fresh.innerHTML = await (await ask(id)).text();
  const shown = document.getElementById(id);
  const [was, is] = [shown, fresh.content].map((part) => part.querySelector(".banner b")?.textContent);
  if (was !== is) heldUntilMs = 0;
  mend(shown, fresh.content, (node) => performance.now() < heldUntilMs && getSelection().containsNode(node, true));
}

async function showPanel() {
  try {
    await show("panel");
    document.body.classList.remove("lost");
  } catch {
    document.body.classList.add("lost");
  }
  const banner = document.body.classList.contains("lost") ? "#lost b" : "#panel .banner b";
  document.title = `${document.querySelector(banner).textContent} · tes-daq`;
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function key(label, color, style) {
  const mark = element("i");
  mark.className = style;
  mark.style.color = color;
  return element("span", mark, label);
}

function showCaption(name, title, lines, more) {
  const groups = [["Estimated:", false], ["Measured:", true]].flatMap(([heading, measured]) => {
    const own = lines.filter((line) => line.measured === measured);
    const keys = own.map((line) => key(line.label, line.color, measured ? "dashed" : ""));
    return own.length ? [element("p", element("b", heading), ...keys, ...(measured ? [] : more))] : [];
  });
  for (const group of groups) group.className = "legend";
  mend(document.getElementById(`${name}-caption`), element("div", title, ...groups), () => false);
}

// A band is a polygon for each stretch in which it is known.
function polygons(times, { low, high }) {
  const stretches = [];
  low.forEach((value, k) => {
    if (value === null) return;
    if (!k || low[k - 1] === null) stretches.push([]);
    stretches.at(-1).push(k);
  });
  const around = (ks, below, above) => [...ks.map((k) => below[k]), ...ks.map((k) => above[k]).reverse()];
  return { xs: stretches.map((ks) => around(ks, times, times)), ys: stretches.map((ks) => around(ks, low, high)) };
}

async function showTrends() {
  const page = Bokeh.documents[0];
  if (!page || document.hidden) return;
  const { axis, times, plots, titles, band, troubled } = await (await ask("trends")).json();
  page.get_model_by_name("times").setv({ start: times[0], end: times.at(-1) });
  page.get_model_by_name("band").data = polygons(times, band);
  page.get_model_by_name("troubled").data = { x: troubled };
  for (const [name, lines] of Object.entries(plots)) {
    showCaption(name, titles[name], lines, name === "soc" && troubled.length ? [key("not ok", "{{ not_ok }}", "area")] : []);
    page.get_model_by_name(`${name} plot`).below[0].axis_label = axis;
    page.get_model_by_name(name).data = {
      xs: lines.map(() => times),
      ys: lines.map((line) => line.values.map((value) => value ?? NaN)),
      color: lines.map((line) => line.color),
      dash: lines.map((line) => (line.measured ? "dotted" : "solid")),
      label: lines.map((line) => line.label),
    };
  }
}

async function showRest() {
  if (!document.hidden) await Promise.all([show("curves"), show("past")]);
}

async function repeat(step, everyMs) {
  for (;;) {
    // The panel's banner reports a lost server; a failure here only means trying again.
    await step().catch(console.debug);
    await new Promise((wake) => setTimeout(wake, everyMs));
  }
}

// The choices are kept in the address, so they outlast a reload, and a bookmark has them.
for (const [name, value] of new URLSearchParams(location.hash.slice(1))) {
  for (const input of choices.elements) if (input.name === name && input.value === value) input.checked = true;
}
choices.addEventListener("change", () => {
  history.replaceState(null, "", `#${new URLSearchParams(new FormData(choices))}`);
  showTrends().catch(console.debug);
});
document.addEventListener("selectionchange", () => {
  const before = selected;
  selected = getSelection().toString();
  if (selected && !before) heldUntilMs = performance.now() + HOLD_MS;
});
document.addEventListener("visibilitychange", showPanel);
repeat(showPanel, PANEL_EVERY_MS);
repeat(showTrends, TRENDS_EVERY_MS);
repeat(showRest, TRENDS_EVERY_MS);
