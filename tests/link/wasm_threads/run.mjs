// Plays two threads in turn. To the module, a thread is a block of thread-local storage.
import { readFileSync } from "node:fs";

const PAGE = 65536;
const memory = new WebAssembly.Memory({ initial: 64, maximum: 1024, shared: true });
const module = readFileSync(process.argv[2]);
const { exports } = (await WebAssembly.instantiate(module, { env: { memory } })).instance;

const held = exports.hold();
exports.__wasm_init_tls(memory.grow(1) * PAGE);
exports.assert_busy(held);
