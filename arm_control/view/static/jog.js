// The jog buttons. The arm moves only while commands keep coming, so it also stops if this script
// is held up or its browser goes away.
const JOG_MILLISECONDS = 50; // The arm goes on for four times as long after each command.

function attachJogButtons(panel, send) {
  const speed = panel.querySelector("select");
  let held = null, timer, unanswered = false;

  function repeat(anew) {
    if (held.matches(":disabled")) return letGo();
    if (unanswered && !anew) return; // Commands that queued up would outlast the press.
    unanswered = true;
    send("jog", { value: held.value, speed: speed.value, anew: String(anew) }, (error) => {
      unanswered = false;
      if (error) {
        letGo();
        refusal = error;
      }
    });
  }

  function press(button) {
    letGo();
    held = button;
    held.classList.add("main");
    timer = setInterval(repeat, JOG_MILLISECONDS, false);
    repeat(true);
  }

  function letGo() {
    if (!held) return;
    clearInterval(timer);
    held.classList.remove("main");
    held = null;
    send("end_jog", {}, () => {});
  }

  for (const button of panel.querySelectorAll("button")) {
    button.addEventListener("pointerdown", (event) => event.button === 0 && press(button));
    button.addEventListener("keydown", ({ key, repeat }) => [" ", "Enter"].includes(key) && !repeat && press(button));
    for (const name of ["pointerleave", "blur"]) button.addEventListener(name, () => held === button && letGo());
    button.addEventListener("contextmenu", (event) => event.preventDefault()); // A long touch opens one.
  }
  for (const name of ["pointerup", "pointercancel", "keyup"]) addEventListener(name, letGo, true);
  for (const name of ["blur", "pagehide"]) addEventListener(name, letGo);
  document.addEventListener("visibilitychange", letGo);
}
