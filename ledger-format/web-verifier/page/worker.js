// Runs the verifier away from the page's own thread, and reads files for it a piece at a time.
"use strict";

const PIECE_BYTES = 1 << 20;
const PROGRESS_INTERVAL_MS = 100;
const sources = [];
let verifier, answer, piece, toldAt = 0;

function bytesAt(source, offset) {
  if (piece?.source !== source || offset < piece.offset || offset >= piece.offset + piece.bytes.length) {
    const bytes = new FileReaderSync().readAsArrayBuffer(sources[source].slice(offset, offset + PIECE_BYTES));
    piece = { source, offset, bytes: new Uint8Array(bytes) };
  }
  return piece.bytes.subarray(offset - piece.offset);
}

const memory = (start, length) => new Uint8Array(verifier.memory.buffer, start >>> 0, length >>> 0);

const page = {
  read(source, offset, into, length) {
    let bytes;
    try {
      bytes = bytesAt(source, offset).subarray(0, length >>> 0);
    } catch {
      return -1;
    }
    memory(into, bytes.length).set(bytes);
    if (source && performance.now() - toldAt > PROGRESS_INTERVAL_MS) {
      toldAt = performance.now();
      postMessage({ progress: offset / sources[source].size, name: sources[source].name });
    }
    return bytes.length;
  },
  answer: (start, length) => (answer = JSON.parse(new TextDecoder().decode(memory(start, length)))),
  milliseconds: Date.now,
};

// Each file in a request becomes a name and a number.
const numbered = (_, value) => (value instanceof File ? { name: value.name, source: sources.push(value) - 1 } : value);

onmessage = async ({ data: { module, request } }) => {
  try {
    verifier ??= (await WebAssembly.instantiate(module, { page })).instance.exports;
    sources[0] = null;
    sources[0] = new Blob([JSON.stringify(request, numbered)]);
    piece = answer = undefined;
    verifier.serve();
    postMessage({ answer });
  } catch (error) {
    postMessage({ failure: String(error) });
  }
};
