// @ts-check
// A client of `p300dl serve`, with no dependencies. Copy this file into your game. docs/gateway.md has the protocol.

/**
 * @typedef {object} Decision
 * @property {number} act
 * @property {number | null} choice The best candidate, even when rejected; null if no flash could be scored.
 * @property {string | null} name
 * @property {number} confidence
 * @property {boolean} rejected Do not act on a rejected choice.
 * @property {string | null} reason Why it was rejected, such as idle, low_confidence or no_signal.
 * @property {number[]} posterior
 *
 * @typedef {object} Calibration
 * @property {boolean} accepted Whether the new model is now in use.
 * @property {boolean | null} saved Whether it was written; null if there was nothing to write, or no file was asked for.
 * @property {string} message How it went, in sentences for the player.
 * @property {{auc: number | null, accuracy_by_rounds: Record<string, number>, bad_channels: string[]} | null} check
 *
 * @typedef {object} Quality
 * @property {string} name
 * @property {"good" | "fair" | "poor"} grade
 * @property {string} fault
 * @property {number} microvolts
 * @property {number[]} trace The last seconds, filtered, in µV.
 *
 * @typedef {object} Status
 * @property {"waiting" | "live" | "lost"} signal
 * @property {boolean} simulated
 * @property {boolean} calibrated
 * @property {number} [labelled_acts] How many acts of `practise` the gateway holds.
 * @property {Quality[]} quality
 *
 * @typedef {object} Events
 * @property {{act: number, logit: number, posterior: number[], idle: number}} posterior
 * @property {Decision} decision
 * @property {{act: number, target: number | "none", correct: boolean}} feedback
 * @property {{reason: string, message: string, cleared?: boolean}} warning
 * @property {{reason: string, message: string}} skipped
 * @property {{reason: string, message: string}} error
 * @property {{reason: string, message: string}} closed
 *
 * @typedef {object} Act
 * @property {string[]} names One for each candidate.
 * @property {(lit: number[]) => void} show Lights exactly these candidates, at once and with no transition.
 * @property {number[][]} [positions] Each candidate's [x, y] on the screen, as `positionsOf` gives them.
 * @property {number} [pause] The seconds before the first flash, in which the player finds their candidate.
 * @property {AbortSignal} [signal] Stops the act, as Esc does.
 *
 * @typedef {() => Promise<{lit: number[], round?: number, least_seconds?: number}>} Plan Gives the next flash, and
 *   the least time since the one before began. The last lights nothing.
 * @typedef {{token?: string | null, patience?: number}} Options `patience` is the seconds to wait for a silent gateway.
 */

const LIT_SECONDS = 0.1;
const DARK_SECONDS = 0.1;
// Between two flashes of one candidate: WCAG 2.3.1 allows three a second, and a frame may be late. Never lower it.
const REST_SECONDS = 0.35;
const PACE_MARGIN = 1.2; // on a plan's least time, so that a flash need never wait because of what it lights
const RESPONSE_SECONDS = 1; // an act lasts until the response to its last flash is over
const SLACK_SECONDS = 0.004; // frames' times jitter, and a flash must not last a frame longer for that
const SLOW_FRAME_SECONDS = 0.05;
const CLOCK_SECONDS = 0.1;
const FIT_SECONDS = 120; // the gateway is silent while it fits a model

/** @type {Record<string, string>} */
const MESSAGES = {
  stopped: "Stopped. No choice was made.",
  hidden: "Stopped, because the page was hidden. No choice was made.",
  busy: "A choice is already under way.",
  closed: "The connection to the gateway was lost.",
  no_answer: "The gateway does not answer. If that lasts, start p300dl serve again.",
  unreachable: "No connection to the gateway. Start p300dl serve, and read what it prints.",
  slow_frames: "This page is drawn too slowly, so choices take longer and may fail. Close other programs or tabs.",
};

/** What every method throws. Its message is for the player, and its reason for your code. */
export class GatewayError extends Error {
  /** @param {{reason: string, message?: string}} cause */
  constructor({ reason, message = MESSAGES[reason] }) {
    super(message);
    this.reason = reason;
  }
}

/** The game's clock, in seconds. */
export const now = () => performance.now() / 1000;

/**
 * The centres of the candidates' elements. With them, a flash that misses the target also tells where it is.
 * @param {Element[]} elements
 */
export const positionsOf = (elements) =>
  elements.map((one) => one.getBoundingClientRect()).map(({ x, y, width, height }) => [x + width / 2, y + height / 2]);

/**
 * @param {number} seconds
 * @param {AbortSignal} [signal]
 */
export const wait = (seconds, signal) => abortable((resolve) => setTimeout(resolve, 1000 * seconds), signal);

/**
 * A gateway, once it has answered.
 * @param {string} [url]
 * @param {Options} [options]
 */
export async function connect(url, options) {
  const gateway = new Gateway(url, options);
  await gateway.status();
  return gateway;
}

/** It connects when it is first asked something, and again whenever the connection has been lost. */
export class Gateway {
  #address;
  #patience;
  /** @type {WebSocket | undefined} */
  #socket;
  #listeners = new EventTarget();
  #requests = 0;
  #isFlashing = false;
  #isFitting = false;
  #isSlow = false;

  /**
   * @param {string} [url]
   * @param {Options} [options]
   */
  constructor(url = "ws://127.0.0.1:8765", { token, patience = 6 } = {}) {
    this.#address = new URL(url);
    if (token) this.#address.searchParams.set("token", token);
    this.#patience = patience;
  }

  /**
   * One selection: flashes what the planner asks for, until the gateway is sure. If it is interrupted, as `guard`
   * lists, the act is cancelled and it throws.
   * @param {Act & {prior?: number[], fullProof?: boolean, attend?: number | "none"}} act A prior of 0 takes a candidate
   *   out. Ask for `fullProof` if the choice cannot be undone. `attend` is what the person of `--simulate` wants.
   * @returns {Promise<Decision>}
   */
  select({ prior, fullProof, attend, ...act }) {
    return this.#act(act, { prior, full_proof: fullProof, attend, planner: true }, async (id, signal) => {
      const decision = this.#next("decision", signal, (event) => event.act === id);
      const flashing = this.#flash(act, () => this.request({ event: "next_flash", paced: true }, signal), signal);
      return (await Promise.all([decision, flashing]))[0];
    });
  }

  /**
   * One act for calibration, in which the player attends to `target`. It is interrupted as `select` is.
   * @param {Act & {target: number, rounds?: number}} act
   */
  practise({ target, rounds = 6, ...act }) {
    return this.#act(act, { practice: true }, (_, signal) => {
      this.send({ event: "target", target, time: now() });
      const flashes = shuffledRounds(act.names.length, rounds);
      return this.#flash(act, async () => flashes.shift() ?? { lit: [] }, signal);
    });
  }

  /**
   * Fits the player's model to the last `acts` acts of `practise`, or to all of them.
   * @param {number} [acts]
   * @param {AbortSignal} [signal] Ends the waiting, but not the fit.
   * @returns {Promise<Calibration>}
   */
  calibrate(acts, signal) {
    this.#isFitting = true;
    return this.request({ event: "calibrate", acts }, signal).finally(() => (this.#isFitting = false));
  }

  /**
   * @param {{quality?: boolean}} [options] Whether to judge each channel too.
   * @returns {Promise<Status>}
   */
  status({ quality = false } = {}) {
    return this.request({ event: "status", quality });
  }

  /**
   * Runs a task with a signal that aborts on Esc, when the page is hidden, when the connection is lost, and when
   * another client takes over. Put a series of acts in it, so that the pauses between them are covered too.
   * @template Result
   * @param {(signal: AbortSignal) => Promise<Result>} task
   * @param {AbortSignal} [signal] One more way to stop it.
   */
  async guard(task, signal) {
    const stop = new AbortController();
    const during = { signal: stop.signal };
    const interrupt = (/** @type {{reason: string}} */ cause) => stop.abort(new GatewayError(cause));
    const follow = () => interrupt(signal?.reason instanceof GatewayError ? signal.reason : { reason: "stopped" });
    signal?.addEventListener("abort", follow, during);
    addEventListener("keydown", ({ key }) => key === "Escape" && interrupt({ reason: "stopped" }), during);
    document.addEventListener("visibilitychange", () => interrupt({ reason: "hidden" }), during);
    this.#listen("closed", interrupt, stop.signal);
    this.#listen("warning", (warning) => warning.reason === "taken_over" && interrupt(warning), stop.signal);
    if (signal?.aborted) follow();
    if (document.hidden) interrupt({ reason: "hidden" });
    try {
      stop.signal.throwIfAborted();
      return await task(stop.signal);
    } finally {
      stop.abort();
    }
  }

  /**
   * Listens for one kind of event. Returns a function that ends the listening.
   * @template {keyof Events} Kind
   * @param {Kind} kind
   * @param {(event: Events[Kind]) => void} listener
   */
  on(kind, listener) {
    const end = new AbortController();
    this.#listen(kind, listener, end.signal);
    return () => end.abort();
  }

  /**
   * Sends a message, if there is a connection.
   * @param {{event: string} & Record<string, unknown>} message
   */
  send(message) {
    if (this.#isOpen) this.#socket?.send(JSON.stringify(message));
  }

  /**
   * Sends a message and gives its answer. An error event is thrown.
   * @param {{event: string} & Record<string, unknown>} message
   * @param {AbortSignal} [signal]
   * @returns {Promise<any>}
   */
  async request(message, signal) {
    signal?.throwIfAborted();
    if (!this.#isOpen) await this.#connect(signal);
    const request = `request ${this.#requests++}`;
    this.send({ ...message, request });
    const answer = await this.#next(request, signal);
    if (answer.event === "error") throw new GatewayError(answer);
    return answer;
  }

  close() {
    this.#drop(this.#socket, { reason: "closed" });
  }

  /**
   * @template Result
   * @param {Act} act
   * @param {object} more Further fields of `act_start`.
   * @param {(id: number, signal: AbortSignal) => Promise<Result>} play
   */
  async #act({ names, positions, show, signal }, more, play) {
    if (this.#isFlashing) throw new GatewayError({ reason: "busy" });
    this.#isFlashing = true;
    try {
      return await this.guard(async (signal) => {
        if (!this.#isOpen) await this.#connect(signal);
        const start = { event: "act_start", candidates: names.length, names, positions, ...more, time: now() };
        try {
          return await play((await this.request(start, signal)).act, signal);
        } catch (error) {
          this.send({ event: "act_cancel", time: now() });
          throw error;
        }
      }, signal);
    } finally {
      this.#isFlashing = false;
      show([]);
    }
  }

  /**
   * Flashes start and end with a frame, but are timed by the clock, so no frame rate can speed them up.
   * @param {Act} act
   * @param {Plan} plan
   * @param {AbortSignal} signal
   */
  async #flash({ names, show, pause = 0 }, plan, signal) {
    const frames = new Frames(signal);
    const rested = names.map(() => 0); // when each candidate may flash again
    let due = now() + Math.max(pause, REST_SECONDS); // any of them may have flashed in the act before
    let began = -Infinity;
    for (let next = await plan(); next.lit.length; next = await plan()) {
      await frames.until(Math.max(due, began + PACE_MARGIN * (next.least_seconds ?? 0)));
      while (next.lit.some((one) => now() < rested[one])) await frames.until(now());
      show(next.lit);
      began = frames.time;
      for (const one of next.lit) rested[one] = now() + REST_SECONDS;
      // What is drawn in this frame reaches the screen with the next.
      this.send({ event: "flash", lit: next.lit, round: next.round, time: began + frames.seconds });
      await frames.until(began + LIT_SECONDS);
      show([]);
      due = frames.time + DARK_SECONDS;
      this.#judgePace(frames.seconds);
    }
    await frames.until(frames.time + RESPONSE_SECONDS);
    this.send({ event: "act_end", time: now() });
  }

  /** @param {number} frameSeconds */
  #judgePace(frameSeconds) {
    if (this.#isSlow === frameSeconds > SLOW_FRAME_SECONDS) return;
    this.#isSlow = !this.#isSlow;
    this.#emit("warning", { reason: "slow_frames", message: MESSAGES.slow_frames, cleared: !this.#isSlow });
  }

  get #isOpen() {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  /** @param {AbortSignal} [signal] */
  #connect(signal) {
    this.#socket ??= this.#newSocket();
    return this.#next("clock", signal);
  }

  /** It tells the gateway the time ten times a second. The answers show that the gateway is still there. */
  #newSocket() {
    const socket = new WebSocket(this.#address);
    let silence = 0; // counted, and not read from the clock, so that a page which stood still blames nobody
    /** @type {number | undefined} */
    let roundTrip;
    const tellTime = () => this.send({ event: "clock", time: now(), round_trip: roundTrip });
    const timer = setInterval(() => {
      silence += CLOCK_SECONDS;
      if (socket !== this.#socket) clearInterval(timer);
      else if (silence > (this.#isFitting ? FIT_SECONDS : this.#patience)) this.#drop(socket, { reason: "no_answer" });
      else tellTime();
    }, 1000 * CLOCK_SECONDS);
    socket.onclose = async () => this.#drop(socket, await whyRefused(this.#address));
    socket.onopen = () => {
      socket.onclose = () => this.#drop(socket, { reason: "closed" });
      tellTime();
    };
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      silence = 0;
      if (message.event === "clock") roundTrip = now() - message.time;
      this.#emit(message.request ?? message.event, message);
    };
    return socket;
  }

  /**
   * @param {WebSocket | undefined} socket
   * @param {{reason: string, message?: string}} cause
   */
  #drop(socket, { reason, message = MESSAGES[reason] }) {
    if (!socket || socket !== this.#socket) return;
    this.#socket = undefined;
    socket.close();
    this.#emit("closed", { reason, message });
  }

  /**
   * The next event of a kind. It throws if the connection ends first.
   * @param {string} kind
   * @param {AbortSignal} [signal]
   * @param {(event: any) => boolean} [wanted]
   */
  #next(kind, signal, wanted = () => true) {
    return abortable((resolve, reject, ended) => {
      this.#listen(kind, (event) => wanted(event) && resolve(event), ended);
      this.#listen("closed", (cause) => reject(new GatewayError(cause)), ended);
    }, signal);
  }

  /**
   * @param {string} kind
   * @param {(event: any) => unknown} listener
   * @param {AbortSignal} signal Ends the listening.
   */
  #listen(kind, listener, signal) {
    this.#listeners.addEventListener(kind, (/** @type {any} */ event) => listener(event.detail), { signal });
  }

  /**
   * @param {string} kind
   * @param {object} detail
   */
  #emit(kind, detail) {
    this.#listeners.dispatchEvent(new CustomEvent(kind, { detail }));
  }
}

/** Follows the screen's frames. */
class Frames {
  /** That of the latest frame. */
  time = now();
  /** @type {number[]} */
  #lengths = [];
  #signal;

  /** @param {AbortSignal} signal */
  constructor(signal) {
    this.#signal = signal;
  }

  /** From one frame to the next: the median of the last nine. */
  get seconds() {
    return [...this.#lengths].sort((a, b) => a - b)[this.#lengths.length >> 1];
  }

  /** @param {number} time Waits for the first new frame that is not before this. */
  async until(time) {
    do {
      const before = this.time;
      this.time = (await abortable((resolve) => requestAnimationFrame(resolve), this.#signal)) / 1000;
      this.#lengths = [...this.#lengths.slice(-8), this.time - before];
    } while (this.time < time - SLACK_SECONDS);
  }
}

/**
 * A promise that `signal` rejects at once. `start` is also given a signal that aborts when the promise has settled.
 * @param {(resolve: (value: any) => void, reject: (error: Error) => void, ended: AbortSignal) => unknown} start
 * @param {AbortSignal} [signal]
 * @returns {Promise<any>}
 */
function abortable(start, signal) {
  const end = new AbortController();
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    signal?.addEventListener("abort", () => reject(signal.reason), { signal: end.signal });
    start(resolve, reject, end.signal);
  }).finally(() => end.abort());
}

/**
 * A browser tells its page nothing of why a WebSocket failed, so the gateway is asked over HTTP.
 * @param {URL} address
 */
async function whyRefused(address) {
  const asking = new URL(`access${address.search}`, address.href.replace(/^ws/, "http"));
  const answer = await fetch(asking).catch(() => undefined);
  const message = answer?.ok && (await answer.text()).trim();
  return message ? { reason: "refused", message } : { reason: "unreachable" };
}

/**
 * Each round lights every candidate once. Every order is as likely as any other, which the proof of attention rests on.
 * So a round may begin as the last ended, and starts a little later.
 * @param {number} candidates
 * @param {number} rounds
 */
function shuffledRounds(candidates, rounds) {
  const flashes = [];
  for (let round = 0; round < rounds; round++) {
    const left = [...Array(candidates).keys()];
    while (left.length) {
      const least_seconds = left.length === candidates ? 1 / 3 : 0;
      flashes.push({ lit: left.splice(Math.floor(Math.random() * left.length), 1), round, least_seconds });
    }
  }
  return flashes;
}
