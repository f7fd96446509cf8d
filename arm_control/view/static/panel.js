// The browser's side of the panel; panel.py describes the messages. Whatever comes from the
// server goes into the page as text, and never as markup.
const SILENT_SECONDS = 4; // This is eight of the server's heartbeats.
const ENDED = "Its program has ended. Start it again, and open the new address that it prints.";
const SILENT = "What is shown is old. If Stop does nothing, run: arm_control stop";

const byId = (id) => document.getElementById(id);
const state = {};
const awaited = new Map(); // By a command's id: its name, and what to do with the reply.
let socket, lastId = 0, silence = 0, closed = false, ended = false, stopIsOwed = false, refusal = "";

const forms = [...document.querySelectorAll("#panel form")].map((form) => new NumberForm(form, send));
const setters = Object.fromEntries(
  [...document.querySelectorAll("[data-set]")].map((control) => [control.dataset.set, control]),
);

function connect() {
  socket = new WebSocket(`ws://${location.host}/${location.pathname.split("/")[1]}/panel`);
  let opened = false;
  socket.onopen = () => {
    opened = true;
    if (stopIsOwed) send("stop", {});
  };
  socket.onmessage = ({ data }) => {
    const news = JSON.parse(data);
    Object.assign(state, news.state);
    for (const { id, error } of news.replies) {
      awaited.get(id)?.then(error);
      awaited.delete(id);
    }
    [silence, closed, ended] = [0, false, false];
    render(news.state);
  };
  socket.onclose = () => {
    // A busy machine can lose a connection. Only one that cannot be made again shows an end.
    [closed, ended] = [true, !opened];
    stopIsOwed = !ended && (stopIsOwed || [...awaited.values()].some(({ name }) => name === "stop"));
    awaited.clear();
    render({});
    setTimeout(connect, ended ? 1000 : 0); // A forwarded port may come back.
  };
}

function send(name, values, then = (error) => (refusal = error)) {
  // A server that is held up would carry out a command when the user no longer expects it.
  const open = socket.readyState === WebSocket.OPEN;
  if (name === "stop") stopIsOwed = !open;
  if (!open || (silence >= SILENT_SECONDS && name !== "stop")) return then("the page has lost the arm");
  refusal = "";
  awaited.set(++lastId, { name, then });
  socket.send(JSON.stringify({ id: lastId, do: name, values }));
}

function set(name) {
  const control = setters[name];
  send(name, { value: String(control.type === "checkbox" ? control.checked : control.value) });
}

// An element is left alone unless its text differs, so that the user can select and copy it.
function write(id, text = "") {
  if (byId(id).textContent !== text) byId(id).textContent = text ?? "";
}

function render(changed) {
  const lost = closed || silence >= SILENT_SECONDS;
  const status = lost
    ? { headline: "lost the arm", detail: ended ? ENDED : SILENT, tone: "bad" }
    : (state.status ?? { headline: "connecting" });
  document.body.classList.toggle("lost", lost);
  byId("headline").className = status.tone ?? "";
  write("headline", status.headline);
  write("detail", status.detail);
  write("notice", lost ? "" : refusal || state.notice);
  write("title", state.title);
  write(state.live ? "width" : "replayed-gripper", state.gripper ?? "");
  write("job-state", `Job: ${state.job}`);
  write("time", state.seek?.toFixed(2));

  const shown = {
    stop: state.live, controls: state.live, recover: state.recoverable, lock: state.lockable,
    gripper: state.gripper, job: state.job, player: state.length,
  };
  for (const [id, wanted] of Object.entries(shown)) byId(id).hidden = !wanted;
  byId("stop").disabled = byId("connected").disabled = ended;
  byId("controls").disabled = byId("recover").disabled = ended || !state.allow;
  byId("run-job").disabled = state.job === "running";

  const options = (names) => names.map((name) => new Option(name, name));
  if (changed.controllers) setters.controller.replaceChildren(...options(state.controllers));
  if (changed.obstacles) setters.choose.replaceChildren(new Option("none", ""), ...options(state.obstacles));
  if (changed.length) setters.seek.max = state.length;
  if (changed.plots) byId("plots").replaceChildren(...state.plots.map(figureOf));
  for (const form of forms) form.show(state[form.element.id] ?? null);
  for (const [name, control] of Object.entries(setters)) {
    const busy = control.matches("[type=range]:active") || [...awaited.values()].some((a) => a.name === name);
    const property = control.type === "checkbox" ? "checked" : "value";
    if (name in state && !busy && control[property] !== state[name]) control[property] = state[name];
  }
}

for (const button of document.querySelectorAll("[data-do]")) {
  const form = forms.find((each) => each.element === button.form);
  button.addEventListener("click", () => {
    send(button.dataset.do, { value: button.value, subject: setters.choose.value });
    form?.discard();
  });
}
for (const [name, control] of Object.entries(setters)) control.addEventListener("input", () => set(name));

attachJogButtons(byId("jog"), send);

// Whoever types an angle wants the orientation.
byId("move").addEventListener("input", ({ target }) => {
  if (["roll", "pitch", "yaw"].includes(target.dataset.name) && !setters.orient.checked) {
    setters.orient.checked = true;
    set("orient");
  }
});
// viser moves its camera by the arrow keys and by letters, which here belong to the controls.
byId("panel").addEventListener("keydown", (event) => event.stopPropagation());
// Ticks are counted, not time, so that a browser that was itself held up does not blame the arm.
setInterval(() => ++silence === SILENT_SECONDS && render({}), 1000);
connect();
