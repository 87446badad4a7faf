// Decode one act with a p300dl model, in Node.js or in a browser.
//
//   node decode.mjs MODEL.onnx ACT.json
//
//   import { decode } from "./decode.mjs";
//   const result = await decode(await (await fetch("me.onnx")).arrayBuffer(), act);
//
// An act: {"sfreq": 256, "channels": {"Cz": [µV, ...], ...}, "candidates": 5,
//          "flashes": [{"sample": 800, "lit": [2]}, ...], "positions": [[0, 0], [1, 0], ...]}
// The candidates' positions may be left out.
import * as ort from "onnxruntime-web";

// The fields of a protobuf message that hold bytes, by number. In an ONNX file, field 7 is the graph and each field 14
// is an entry of metadata, whose fields 1 and 2 are its key and its value.
function* fields(message) {
  const damaged = () => new Error("The model's file is cut short, or is no ONNX file.");
  let at = 0;
  const varint = () => {
    for (let value = 0, scale = 1; at < message.length; scale *= 128) {
      value += (message[at] & 127) * scale;
      if (message[at++] < 128) return value;
    }
    throw damaged();
  };
  while (at < message.length) {
    const tag = varint();
    const value = varint(); // these messages' fields are whole numbers, or bytes after their length
    if (tag % 8 === 0) continue;
    if (tag % 8 !== 2 || at + value > message.length) throw damaged();
    yield [Math.floor(tag / 8), message.subarray(at, (at += value))];
  }
}

// The model's description, from the bytes of its file. onnxruntime-web does not expose metadata.
export function describe(bytes) {
  const text = new TextDecoder();
  for (const [number, content] of fields(new Uint8Array(bytes))) {
    const entry = new Map(number === 14 ? fields(content) : []);
    if (text.decode(entry.get(1)) === "p300dl") return JSON.parse(text.decode(entry.get(2)));
  }
  throw new Error("The file has no p300dl metadata. Give one from p300dl calibrate, export or train.");
}

// An optional input has a default: an initializer (field 5 of the graph) of the same name (its field 8). onnxruntime-web
// cannot override one, so this gives a copy of the file in which the defaults for `names` are called otherwise.
function withoutDefaults(bytes, names) {
  const copy = new Uint8Array(bytes).slice();
  for (const [number, initializer] of fields(new Map(fields(copy)).get(7))) {
    const name = number === 5 && new Map(fields(initializer)).get(8);
    if (name && names.includes(new TextDecoder().decode(name))) name[0] = "_".charCodeAt(0);
  }
  return copy;
}

// `bytes` is a Uint8Array, an ArrayBuffer or a Buffer. Gives the choice and the graph's outputs.
export async function decode(bytes, act) {
  const model = describe(bytes);
  if (!model.channels.length) throw new Error("This model is for any cap. Calibrate it, or export it with --ch-names.");
  if (act.sfreq !== model.sfreq) throw new Error(`The model takes ${model.sfreq} Hz. Export it with --sfreq ${act.sfreq}.`);

  const width = model.samples_before + model.samples_after;
  const eeg = new Float32Array(act.flashes.length * model.channels.length * width);
  const lit = new Float32Array(act.flashes.length * act.candidates);
  act.flashes.forEach((flash, row) => {
    model.channels.forEach((name, channel) => {
      const signal = act.channels[name];
      if (!signal) throw new Error(`The act lacks the channel ${name}.`);
      for (let i = 0; i < width; i++) {
        const sample = Math.min(Math.max(flash.sample - model.samples_before + i, 0), signal.length - 1); // hold the edges
        eeg[(row * model.channels.length + channel) * width + i] = signal[sample];
      }
    });
    for (const candidate of flash.lit) lit[row * act.candidates + candidate] = 1;
  });

  const inputs = {
    eeg: new ort.Tensor("float32", eeg, [act.flashes.length, model.channels.length, width]),
    lit: new ort.Tensor("float32", lit, [act.flashes.length, act.candidates]),
    times: new ort.Tensor("float32", act.flashes.map((flash) => (flash.sample - act.flashes[0].sample) / act.sfreq)),
  };
  if (act.positions) inputs.positions = new ort.Tensor("float32", act.positions.flat(), [act.candidates, 2]);

  ort.env.wasm.numThreads = 1;
  const session = await ort.InferenceSession.create(withoutDefaults(bytes, Object.keys(inputs)), { logSeverityLevel: 3 });
  try {
    const outputs = await session.run(Object.fromEntries(session.inputNames.map((name) => [name, inputs[name]])));
    const posterior = [...(outputs.act_posterior ?? outputs.posterior).data]; // the first is its name in format 2
    const choice = posterior.indexOf(Math.max(...posterior));
    return { choice, idle: outputs.idle.data[0], posterior, logits: [...outputs.logits.data] };
  } finally {
    await session.release();
  }
}

if (globalThis.process?.argv?.[1]) {
  const { readFileSync, realpathSync } = await import("node:fs");
  const { pathToFileURL } = await import("node:url");
  const [script, modelPath, actPath] = process.argv.slice(1);
  const isCommand = script.endsWith(".mjs") && pathToFileURL(realpathSync(script)).href === import.meta.url;
  if (isCommand && !actPath) throw new Error("Usage: node decode.mjs MODEL.onnx ACT.json");
  if (isCommand) console.log(JSON.stringify(await decode(readFileSync(modelPath), JSON.parse(readFileSync(actPath, "utf8")))));
}
