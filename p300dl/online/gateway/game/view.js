// @ts-check
// Everything that touches the page.
import { winningLine } from "./rules.js";

const GREETINGS = {
  live: ["Three in a row, without hands", "Once each channel is green, you can play: it needs no calibration. Two minutes of calibrating make your first moves quicker."],
  waiting: ["Waiting for the headset", "Check that it is on and in range."],
  lost: ["The signal has stopped", "Check that the headset is on and in range."],
};
/** The first four are said in the title. The others are for a game's maker, who reads them in the terminal. */
const NO_NOTICES = ["signal_lost", "signal_back", "taken_over", "not_playing", "latency_shift", "same_choice"];

/** @param {string} id */
export const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
const fromTemplate = (id) =>
  /** @type {HTMLElement} */ (/** @type {HTMLTemplateElement} */ (element(id)).content.children[0].cloneNode(true));

export const NAMES = ["top left", "top", "top right", "left", "centre", "right", "bottom left", "bottom", "bottom right"];

export const squares = NAMES.map((name) => {
  const square = element("board").appendChild(document.createElement("button"));
  square.ariaLabel = name;
  square.disabled = true;
  return square;
});

const chances = NAMES.map((name) => {
  const row = element("posterior").appendChild(fromTemplate("chance"));
  row.children[0].textContent = name;
  return row;
});

/**
 * Gives the class to exactly these squares.
 * @param {"lit" | "cue" | "won"} name
 * @param {number[]} indices
 */
export function mark(name, indices) {
  squares.forEach((square, index) => square.classList.toggle(name, indices.includes(index)));
}

/** @param {string[]} board "sun", "moon" or "" for each square. */
export function showBoard(board) {
  squares.forEach((square, index) => {
    square.dataset.piece = board[index];
    square.ariaLabel = `${NAMES[index]} ${board[index]}`.trim();
  });
  mark("won", winningLine(board) ?? []);
}

/** @param {number[]} indices The squares that can be clicked. The Tab key passes over the others. */
export function offerSquares(indices) {
  squares.forEach((square, index) => (square.disabled = !indices.includes(index)));
}

/** @param {string[]} board */
export function openGame(board) {
  element("warning").hidden = true;
  element("game").hidden = false;
  showBoard(board);
  showPosterior([]);
  say("Connecting", "");
  element("play").focus();
}

/**
 * @param {string} title
 * @param {string} text
 */
export function say(title, text) {
  element("title").textContent = title;
  element("text").textContent = text;
}

/** @param {keyof GREETINGS} signal */
export function greet(signal) {
  say(GREETINGS[signal][0], GREETINGS[signal][1]);
  removeNotices("#notice-failed");
}

/** @param {string} why */
export function showDisconnected(why) {
  if (element("text").textContent !== why) say("Not connected", why); // a screen reader would repeat it
  element("quality").replaceChildren();
  removeNotices(":not(#notice-failed)"); // that one says why
}

/**
 * Shows the latest message of each reason, until it is cleared. One that cannot be cleared is "passing".
 * @param {{reason: string, message: string, cleared?: boolean}} notice
 */
export function showNotice({ reason, message, cleared }) {
  removeNotices(`#notice-${reason}`);
  if (cleared || NO_NOTICES.includes(reason)) return;
  const notice = element("notices").appendChild(document.createElement("p"));
  notice.id = `notice-${reason}`;
  notice.textContent = message;
  notice.classList.toggle("passing", cleared === undefined);
}

/** @param {string} selector */
export function removeNotices(selector) {
  for (const notice of element("notices").querySelectorAll(selector)) notice.remove();
}

/**
 * Buttons never move or vanish. So they keep the focus, and a second click on Stop cannot land on another.
 * @param {string} id
 * @param {boolean} isEnabled
 * @param {string} [label]
 */
export function showButton(id, isEnabled, label) {
  element(id).ariaDisabled = String(!isEnabled);
  if (label && element(id).textContent !== label) element(id).textContent = label;
}

/**
 * @param {string} id
 * @param {() => unknown} action
 */
export function onPress(id, action) {
  element(id).onclick = () => element(id).ariaDisabled !== "true" && action();
}

/** @param {number[]} posterior Empty between acts. */
export function showPosterior(posterior) {
  chances.forEach((row, index) => {
    const chance = posterior[index] ?? 0;
    row.style.setProperty("--chance", String(chance));
    row.classList.toggle("leading", chance > 0.5);
    row.children[2].textContent = posterior.length ? `${Math.round(100 * chance)}%` : "–";
  });
}

/** @param {import("./p300dl.js").Status} status */
export function showStatus({ simulated, calibrated, quality }) {
  element("simulated").hidden = !simulated;
  element("model").textContent = calibrated ? "Calibrated" : "Not calibrated";
  const rows = quality.map(({ name, grade, fault, microvolts, trace }) => {
    const row = fromTemplate("channel");
    const points = trace.map((value, index) => `${(100 * index) / (trace.length - 1)},${-value}`);
    row.className = grade;
    row.children[0].textContent = name;
    row.querySelector("polyline")?.setAttribute("points", points.join(" "));
    row.children[2].textContent = fault || `${Math.round(microvolts)} µV`;
    return row;
  });
  element("quality").replaceChildren(...rows);
}
