// Runs before each page of the tests. Time passes only with frames, and those come as fast as they are asked for. The
// simulated person follows any pace, so a test takes little time and gives the same result under any load.
{
  let time = 1000;
  let seed = 1;
  window.frameMilliseconds = 1000 / 60;
  /** How many of the client's ticks pass in half a second. With 1, it waits half a minute for a silent gateway. */
  window.ticks = 1;
  /** Every message that the page has sent, but for the clock's. */
  window.sent = [];
  window.onSent = () => {};

  Math.random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  performance.now = () => time;
  const frames = [];
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = () => frames.shift()((time += frameMilliseconds));
  window.requestAnimationFrame = (callback) => port2.postMessage(frames.push(callback));
  const every = setInterval;
  window.setInterval = (tick) => every(() => Array.from({ length: ticks }, () => tick()), 500);

  const send = WebSocket.prototype.send;
  WebSocket.prototype.send = function (text) {
    const message = JSON.parse(text);
    send.call(this, text);
    if (message.event === "clock") return;
    sent.push(message);
    onSent(message);
  };

  window.pressEscape = () => dispatchEvent(new KeyboardEvent("keydown", { key: "Escape" }));
  window.hide = () => {
    Object.defineProperty(document, "hidden", { value: true, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
    delete document.hidden;
  };
  /** Does something right after the first flash of the page's `count`th act from now. */
  window.inAct = (count, action) =>
    new Promise((resolve) => {
      window.onSent = ({ event }) => {
        if (event === "act_start") count--;
        if (count || event !== "flash") return;
        window.onSent = () => {};
        resolve(action());
      };
    });
}
