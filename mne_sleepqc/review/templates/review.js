// The server draws every view. This script changes what differs, and gives keys and drags.
const $ = (selector, within = document) => within.querySelector(selector);
const undoKey = `undo ${$("main").dataset.poll}`;
const undoable = JSON.parse(sessionStorage.getItem(undoKey) ?? "[]");
let last = Promise.resolve();
let waiting = 0;
let drag = null;
let aimedAt = -Infinity;
// The address of the view on the screen, and how it is still to enter the history.
let here = location.href;
let entering = {};

// Steps run in order, each on the view that the one before it left, however fast they are typed.
function inTurn(step) {
  waiting += 1;
  document.body.classList.add("busy");
  last = last.then(step).catch((error) => say(error.message, true)).finally(() => {
    waiting -= 1;
    document.body.classList.toggle("busy", waiting > 0);
  });
}

function say(text, isError = false) {
  $("#said").value = text;
  $("#said").classList.toggle("error", isError);
  $("#undo").disabled = !undoable.length;
  $("#undo").title = undoable.at(-1)?.said ?? "";
  sessionStorage.setItem(undoKey, JSON.stringify(undoable.slice(-200)));
}

const ask = (address, options) => fetch(address, options).catch(() => {
  throw new Error("The server does not answer. Start mne-sleepqc review again, and open its new address.");
});

function withQuery(changes) {
  const address = new URL(here);
  for (const [name, value] of Object.entries(changes)) address.searchParams.set(name, value);
  return address;
}

// Makes an element like another, and touches nothing else. So the focus, a click that is under way
// and what was unfolded all stay, and the browser lays out and paints only what differs.
function update(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  if (old.dataset.drawn && old.dataset.drawn === fresh.dataset.drawn) return;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  let place = old.firstChild;
  for (const child of [...fresh.childNodes]) {
    const own = child.id ? document.getElementById(child.id) : place;
    const isSame = own?.parentNode === old && own.nodeName === child.nodeName && own.id === child.id;
    if (isSame && own === place) place = place.nextSibling;
    else old.insertBefore(isSame ? own : child, place);
    if (isSame) update(own, child);
  }
  while (place) {
    const next = place.nextSibling;
    place.remove();
    place = next;
  }
}

// The pixels across and down that the traces have, or will probably have.
function room() {
  const width = $("#figures")?.clientWidth ?? innerWidth - (innerWidth > 900 ? 397 : 43);
  const above = $("#traces") ? $("#traces").getBoundingClientRect().top + scrollY : 440;
  return `${width} ${Math.max(Math.round(innerHeight - above - 16), 300)}`;
}

// This costs a browser half as much as a view, and some refuse to do it often. So it waits until the
// view is painted, and skips the views that were only paged past.
function writeAddress() {
  clearTimeout(entering.timer);
  if (here !== location.href) history[entering.isNew ? "pushState" : "replaceState"](null, "", here);
  entering = {};
}

async function show(address, entry = "pushState") {
  const response = await ask(address, { headers: { "X-Size": room(), "X-Overview": $("#overview")?.dataset.drawn ?? "" } });
  if (response.status === 403) throw new Error(await response.text());
  const { content: fresh } = Object.assign(document.createElement("template"), { innerHTML: await response.text() });
  if (!response.ok) throw new Error($("#error", fresh)?.textContent ?? response.statusText);
  const [old, main, focused] = [$("main"), $("main", fresh), document.activeElement];
  const label = focused.matches("button") && focused.textContent;
  const isAnother = old.dataset.page !== main.dataset.page;
  if (isAnother) writeAddress();
  if (isAnother) old.replaceWith(main);
  else update(old, main);
  for (const selector of ["title", "#activity"]) update($(selector), $(selector, fresh));
  // What was typed or ticked gives way to the view, unless more ticks wait.
  for (const field of document.querySelectorAll("#mark input")) if (field.value !== field.defaultValue) field.value = field.defaultValue;
  for (const option of document.querySelectorAll("#mark option[selected]")) option.selected = true;
  if (waiting < 2) for (const box of document.querySelectorAll("#boxes input")) box.checked = box.defaultChecked;
  here = response.url;
  clearTimeout(entering.timer);
  entering = { isNew: entering.isNew || entry === "pushState", timer: setTimeout(writeAddress, 200) };
  const isStale = entry === "pushState" || $("#said.error");
  if (isStale && $("#said").value && !$("#said").value.startsWith("Not saved")) say("");
  if (focused !== document.activeElement) focused.focus({ preventScroll: true }); // Its row has moved.
  if (label && label !== focused.textContent) focused.blur(); // Or Enter would decide something else.
  if (!isAnother) return;
  writeAddress();
  scrollTo(0, 0);
  // Only now is it known how much room the traces have.
  if ($("#traces")) await show(here, "replaceState");
}

async function post(address, fields) {
  const response = await ask(address, { method: "POST", body: new URLSearchParams(fields) }).catch((error) => {
    throw new Error(`Not saved. ${error.message}`);
  });
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) throw new Error(`Not saved. ${answer.error}`);
  return answer;
}

async function submit(form, button) {
  const fields = new FormData(form, button);
  if (form.method !== "post") {
    const changes = Object.fromEntries([...fields.keys()].map((name) => [name, fields.getAll(name).join(",")]));
    if (fields.has("ch")) Object.assign(changes, { sel: -1, a: 0, b: 0, kind: "" });
    await show(withQuery(changes));
    if (!fields.has("go")) return;
    form.reset();
    return $("#go").blur();
  }
  if (!form.reportValidity()) return;
  // A field may be named "action" too.
  const [address, view] = [form.getAttribute("action"), here];
  const answer = await post(address, fields);
  if (answer.undo) undoable.push({ address, view, ...answer });
  const isDrawn = ["add", "move"].includes(fields.get("do"));
  const sel = Number(fields.get("sel")) < 0 ? $("#traces")?.dataset.rows.split(",")[0] : fields.get("sel");
  await show(isDrawn ? withQuery({ sel, a: fields.get("a"), b: fields.get("b"), kind: "manual" }) : here, "replaceState").finally(() => say(answer.said));
}

async function undo() {
  const { address, view, said, undo: fields } = undoable.at(-1);
  await post(address, fields);
  undoable.pop();
  await show(view).finally(() => say(said.replace("Saved.", "Undone:")));
}

const seconds = (name) => Number($("#traces").dataset[name]);
const scroll = (pages) => show(withQuery({ t: (seconds("t") + pages * seconds("span")).toFixed(3) }), "replaceState");

// Shows the times in the form, which are not yet saved.
function drawSelection() {
  const [a, b] = ["a", "b"].map((edge) => (100 * ($(`#edge-${edge}`).valueAsNumber - seconds("t"))) / seconds("span"));
  Object.assign($("#selection").style, { left: `${a}%`, width: `${b - a}%` });
  $("#selection").hidden = false;
}

function press(control) {
  if (!control || control.disabled) return;
  if (control.id === "undo") return undo();
  const key = control.dataset.key;
  const reveal = () => {
    if (/^[jknp]$/.test(key)) $("aside")?.scrollTo(0, 0);
    if (/^[jknp]$|Up|Down/.test(key)) $(".names [aria-current]")?.scrollIntoView({ block: "nearest" });
  };
  if (control.matches("a[href]")) return show(control.href).then(reveal);
  if (control.dataset.nudge) {
    const input = $(`#edge-${control.dataset.nudge}`);
    input.value = (input.valueAsNumber + Number(control.dataset.by)).toFixed(3);
    return drawSelection();
  }
  if (control.matches("button[data-role]")) {
    for (const box of $("#boxes").querySelectorAll("input")) box.checked = ["all", box.dataset.role].includes(control.dataset.role);
    return submit(control.form);
  }
  if (control.matches("button")) return submit(control.form, control);
  if (control.matches("summary")) control.click();
  control.focus();
}

addEventListener("click", (event) => {
  const control = event.target.closest("a[href], button");
  if (event.target.id === "whole") {
    const middle = (event.offsetX / event.target.clientWidth) * event.target.dataset.seconds;
    inTurn(() => show(withQuery({ t: Math.floor(Math.max(middle - seconds("span") / 2, 0) / 30 + 0.5) * 30 })));
  }
  if (!control || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  // If the control has gone or has another label by its turn, it was a double click.
  const label = control.textContent;
  inTurn(() => control.isConnected && control.textContent === label && press(control));
});
addEventListener("submit", (event) => {
  event.preventDefault();
  inTurn(() => submit(event.target));
});
addEventListener("change", ({ target }) => {
  if (target.id === "choose-sel") {
    if (!target.form.elements.kind) inTurn(() => show(withQuery({ sel: target.value, a: $("#edge-a").value, b: $("#edge-b").value })));
  } else if (target.form.method === "post") drawSelection();
  else if (target.id !== "go") inTurn(() => submit(target.form));
});

addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("select, input:not([type=checkbox])");
  if (event.key === "Escape" && (isTyping || $("#picker[open]"))) {
    $("#picker")?.removeAttribute("open");
    return event.target.blur();
  }
  const isUndo = (event.ctrlKey || event.metaKey) && event.key === "z";
  if (isTyping || (!isUndo && (event.ctrlKey || event.metaKey || event.altKey))) return;
  const typed = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  const key = isUndo ? "u" : { "=": "+", w: "0" }[typed] ?? typed;
  const control = () => [...document.querySelectorAll("[data-key]")].find((own) => own.dataset.key === key);
  if (!control() && !waiting) return;
  if (control()) event.preventDefault();
  // A held key moves as fast as the views come, and never decides twice.
  if (event.repeat && (waiting || control().matches("[name], #undo"))) return;
  const pages = event.shiftKey && { ArrowLeft: -0.2, ArrowRight: 0.2 }[key];
  inTurn(() => (pages ? scroll(pages) : press(control())));
});

addEventListener("wheel", (event) => {
  const sideways = event.shiftKey ? event.deltaX + event.deltaY : Math.abs(event.deltaX) > Math.abs(event.deltaY) && event.deltaX;
  if (!event.target.closest("#traces") || !(sideways || event.ctrlKey)) return;
  event.preventDefault();
  if (!waiting) inTurn(() => (event.ctrlKey ? press($(event.deltaY < 0 ? "#key-i" : "#key-o")) : scroll(Math.sign(sideways) / 5)));
}, { passive: false });

// A drag selects time on a channel. On a selected mark it moves an edge, or the whole.
addEventListener("pointerdown", (event) => {
  if (event.button || waiting || !event.target.closest("#plot")) return;
  const [frame, box] = [$("#plot"), $("#selection")].map((element) => element.getBoundingClientRect());
  const reach = Math.min(12, box.width / 2);
  const grabbed = event.target.id !== "selection" ? [] : event.clientX < box.left + reach ? ["a"] : event.clientX > box.right - reach ? ["b"] : ["a", "b"];
  const row = Math.floor(((event.clientY - frame.top) / frame.height) * seconds("nRows"));
  drag = { frame, grabbed, row, x: event.clientX, a: $("#edge-a").valueAsNumber, b: $("#edge-b").valueAsNumber };
});
addEventListener("pointermove", (event) => {
  if (event.target.closest?.("tbody")) aimedAt = performance.now();
  if (!drag || (!drag.moved && Math.abs(event.clientX - drag.x) < 4)) return;
  drag.moved = true;
  const [from, to] = [drag.x, event.clientX].map((x) => seconds("t") + ((x - drag.frame.left) / drag.frame.width) * seconds("span"));
  const edges = drag.grabbed.length ? ["a", "b"].map((edge) => drag[edge] + (drag.grabbed.includes(edge) ? to - from : 0)) : [from, to];
  [$("#edge-a").value, $("#edge-b").value] = edges.sort((a, b) => a - b).map((time) => time.toFixed(3));
  if (!drag.grabbed.length) Object.assign($("#selection").style, { top: `${(100 * drag.row) / seconds("nRows")}%`, height: `${100 / seconds("nRows")}%` });
  drawSelection();
});
addEventListener("pointerup", () => {
  const { moved, grabbed, row } = drag ?? {};
  drag = null;
  if (!moved) return;
  const times = { a: $("#edge-a").value, b: $("#edge-b").value, kind: "" };
  if (!grabbed.length) times.sel = $("#traces").dataset.rows.split(",")[row] ?? -1;
  const move = grabbed.length && $("button[value=move]");
  inTurn(() => (move ? press(move) : show(withQuery(times))));
});
addEventListener("pointercancel", () => (drag = null));

const refresh = () => inTurn(() => show(here, "replaceState"));
addEventListener("popstate", () => {
  const address = (here = location.href);
  writeAddress();
  inTurn(async () => {
    await show(address, "replaceState");
    $("form.tools")?.reset();
  });
});
addEventListener("resize", () => waiting > 1 || refresh());
addEventListener("toggle", ({ target }) => target.id === "above" && refresh(), true);
// Follows the work in the background, and the decisions of other tabs, unless one is being drafted.
// Rows keep their places for 3 s after the pointer has moved over them.
setInterval(async () => {
  const isDrafting = () => drag || waiting || [...document.querySelectorAll("#mark [type=number]")].some((input) => input.value !== input.defaultValue);
  if (document.hidden || isDrafting() || performance.now() - aimedAt < 3000) return;
  const revision = await ask($("main").dataset.poll).then((response) => response.text(), (error) => say(error.message, true));
  if (revision && revision !== $("main").dataset.revision && !isDrafting() && !document.activeElement.matches("#mark *:not(a, button)")) refresh();
}, 1500);
say("");
if ($("#traces")) refresh();
