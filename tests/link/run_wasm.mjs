// Runs a WebAssembly program, with or without WASI. A trap ends Node with an error.
import { readFileSync } from "node:fs";
import { WASI } from "node:wasi";

const wasi = new WASI({ version: "preview1" });
const imports = { wasi_snapshot_preview1: wasi.wasiImport };
const { instance } = await WebAssembly.instantiate(readFileSync(process.argv[2]), imports);
process.exitCode = instance.exports._start ? wasi.start(instance) : instance.exports.main(0, 0);
