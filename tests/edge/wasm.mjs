// Runs a Python script on MicroPython's WebAssembly build, which has 31-bit integers, in a copy of a folder.
//     node wasm.mjs PACKAGE FOLDER SCRIPT ARGUMENT...
import { readFileSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

const [port, folder, ...argv] = process.argv.slice(2);
// The port's ticks_ms is Date.now() since it loaded. Ours gains 20 ms whenever it is read.
let now = 0;
Date.now = () => (now += 20);

const { loadMicroPython } = await import(pathToFileURL(join(port, "micropython.mjs")));
const python = await loadMicroPython({ heapsize: 64 << 20 });
for (const name of readdirSync(folder, { recursive: true }).sort()) {
  if (statSync(join(folder, name)).isDirectory()) python.FS.mkdir(name);
  else python.FS.writeFile(name, readFileSync(join(folder, name)));
}
python.globals.set("set_clock", (milliseconds) => { now = milliseconds; });
python.runPython(`import sys\nsys.argv[:] = ${JSON.stringify(argv)}`);
try {
  python.runPython(readFileSync(join(folder, argv[0]), "utf8"));
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
