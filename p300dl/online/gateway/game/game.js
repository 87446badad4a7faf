// @ts-check
// Three in a row, played by attention. `calibrate` and `choose` are the parts to copy.
import { Gateway, positionsOf, wait } from "./p300dl.js";
import { freeSquares, goodMove, isOver, whoseTurn, winningLine } from "./rules.js";
import * as view from "./view.js";
import { NAMES, element, mark, say, squares } from "./view.js";

const settings = new URLSearchParams(location.hash.slice(1));
const ACTS = Number(settings.get("acts") ?? 8);
const ROUNDS = Number(settings.get("rounds") ?? 6);
const PAUSE_SECONDS = Number(settings.get("pause") ?? 2.5);
const TRIES = 3; // a player who gets no move in so many is probably not looking
const CUES = [4, 0, 5, 6, 1, 8, 3, 2, 7];
const EMPTY = NAMES.map(() => "");
const GO_ON = "Go on when you are ready.";
const HOW = "Keep still, and count silently each time it lights up.";
/** @type {Record<string, string>} */
const REJECTIONS = {
  low_confidence: "The choice was too unsure.",
  no_signal: "No signal came from the headset.",
  unfamiliar_signal: "The signal looks unusual. Check the electrodes.",
};

const gateway = new Gateway(location.origin.replace("http", "ws"), { token: settings.get("token") });

/** @type {{board: string[], practised: number}} The game, and the acts of a calibration. They outlast a reload. */
const progress = JSON.parse(sessionStorage.getItem("progress") ?? "null") ?? { board: EMPTY, practised: 0 };
/** @type {import("./p300dl.js").Status | undefined} */
let status;
/** @type {AbortController | undefined} Set while a calibration or a game runs. */
let running;
/** @type {number | undefined} The square that a simulated person wants. */
let wanted;

/** @param {Partial<typeof progress>} change */
const remember = (change) => sessionStorage.setItem("progress", JSON.stringify(Object.assign(progress, change)));
const show = (/** @type {number[]} */ lit) => mark("lit", lit);

/** @param {AbortSignal} signal */
async function calibrate(signal) {
  view.showBoard(EMPTY);
  const { labelled_acts: held = 0 } = await gateway.request({ event: "status" }, signal);
  const note = held < progress.practised ? "The gateway was restarted without --save-model, so this begins anew. " : "";
  remember({ practised: Math.min(progress.practised, held) });
  for (let text = note + HOW; progress.practised < ACTS; text = HOW) {
    const target = CUES[progress.practised % CUES.length];
    mark("cue", [target]);
    say(`Look at the ringed square · ${progress.practised + 1} of ${ACTS}`, text);
    const positions = positionsOf(squares);
    await gateway.practise({ names: NAMES, positions, target, rounds: ROUNDS, pause: PAUSE_SECONDS, show, signal });
    remember({ practised: progress.practised + 1 });
  }
  mark("cue", []);
  say("Learning your response", "This takes a few seconds.");
  const { accepted, saved, message } = await gateway.calibrate(ACTS, signal);
  remember({ practised: 0 });
  say(!accepted ? "That was not clear enough" : saved === false ? "Your model could not be saved" : "Calibrated", message);
}

/**
 * The player's next square, or null if they do not seem to be looking.
 * @param {string[]} board
 * @param {AbortSignal} signal
 */
async function choose(board, signal) {
  const prior = board.map((piece) => (piece ? 0 : 1));
  let title = "Your move";
  for (let tries = 0; tries < TRIES; tries++) {
    await think(board, title, signal);
    const act = { names: NAMES, positions: positionsOf(squares), prior, attend: wanted, show, signal };
    const { choice, rejected, reason, posterior } = await gateway.select(act);
    view.showPosterior(posterior);
    if (!rejected) return choice;
    title = `${REJECTIONS[reason ?? ""] ?? "No square stood out."} Try again.`;
  }
  return null;
}

/**
 * Time to pick a square, also for a simulated person.
 * @param {string[]} board
 * @param {string} title
 * @param {AbortSignal} signal
 */
async function think(board, title, signal) {
  if (status?.simulated) {
    say(title, "The simulated person will look at the ringed square. Click another before the flashing starts.");
    mark("cue", [(wanted ??= goodMove(board, "sun"))]);
    view.offerSquares(freeSquares(board));
  } else say(title, `Look at the square that you want. ${HOW}`);
  await wait(1.5 * PAUSE_SECONDS, signal).finally(() => view.offerSquares([]));
  view.showPosterior([]);
}

/** @param {AbortSignal} signal */
async function play(signal) {
  if (isOver(progress.board)) clearBoard();
  while (!isOver(progress.board)) {
    const { board } = progress;
    const piece = whoseTurn(board);
    const square = await (piece === "sun" ? sunsMove : moonsMove)(board, signal);
    if (square === null) return say("Waiting for you", `${GO_ON} If you were looking, check the signal and calibrate.`);
    wanted = undefined;
    mark("cue", []);
    remember({ board: board.with(square, piece) });
    view.showBoard(progress.board);
  }
  const line = winningLine(progress.board);
  say(line ? `The ${progress.board[line[0]]} wins` : "A draw", "Play again, or calibrate anew.");
}

/** @type {typeof choose} */
async function sunsMove(board, signal) {
  const free = freeSquares(board);
  return free.length === 1 ? free[0] : choose(board, signal);
}

/** @type {typeof choose} */
async function moonsMove(board, signal) {
  say("The moon's move", "Rest your eyes.");
  await wait(PAUSE_SECONDS / 2, signal);
  return goodMove(board, "moon");
}

function clearBoard() {
  wanted = undefined;
  remember({ board: EMPTY });
  view.showBoard(EMPTY);
}

/** @param {(signal: AbortSignal) => Promise<void>} activity */
async function run(activity) {
  running = new AbortController();
  showButtons();
  element("stop").focus();
  view.removeNotices(".passing");
  try {
    await gateway.guard(activity, running.signal);
  } catch (error) {
    const { reason, message } = /** @type {import("./p300dl.js").GatewayError} */ (error);
    if (status?.signal === "live") say("Stopped", ["stopped", "hidden"].includes(reason) ? GO_ON : message);
  }
  running = undefined;
  mark("cue", []);
  view.showPosterior([]);
  view.showBoard(progress.board);
  showButtons();
}

function showButtons() {
  const isReady = status?.signal === "live" && !running;
  const isUnderWay = progress.board.some(Boolean) && !isOver(progress.board);
  view.showButton("play", isReady, isUnderWay ? "Go on" : "Play");
  view.showButton("calibrate", isReady, progress.practised ? `Calibrate ${progress.practised}/${ACTS}` : "Calibrate");
  view.showButton("clear", isUnderWay && !running);
  view.showButton("stop", Boolean(running));
}

/** Follows the gateway, whether it is there or not. Traces stand still during play, since movement draws the eye. */
async function watch() {
  for (; ; await wait(status ? 0.5 : 1)) {
    const before = status?.signal;
    const quality = !running;
    try {
      status = await gateway.status({ quality });
      if (quality) view.showStatus(status);
      if (status.signal !== "live") running?.abort();
      if (status.signal !== before) view.greet(status.signal);
    } catch (error) {
      status = undefined;
      view.showDisconnected(/** @type {Error} */ (error).message);
    }
    showButtons();
  }
}

gateway.on("posterior", ({ posterior }) => running && view.showPosterior(posterior));
gateway.on("warning", view.showNotice);
gateway.on("error", view.showNotice);
gateway.on("closed", ({ message }) => {
  status = undefined;
  view.showDisconnected(message);
  showButtons();
});
squares.forEach((square, index) => (square.onclick = () => mark("cue", [(wanted = index)])));
view.onPress("play", () => run(play));
view.onPress("calibrate", () => run(calibrate));
view.onPress("stop", () => running?.abort());
view.onPress("clear", () => {
  clearBoard();
  showButtons();
});
view.onPress("accept", () => {
  view.openGame(progress.board);
  showButtons();
  watch();
});
onhashchange = () => location.reload(); // as when the address is pasted again with its token
