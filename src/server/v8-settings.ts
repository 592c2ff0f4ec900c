import { setFlagsFromString } from 'node:v8';

/** V8's defaults suit one busy thread with cores to spare. A server has many threads, each with a small heap. */
const FLAGS = [
  // Buffers count towards the limit that starts a full collection, and by default that comes ten times a second.
  '--heap-growing-percent=300',
  // Waking helper threads costs more than these small collections do.
  '--no-parallel-scavenge',
  '--no-concurrent-array-buffer-sweeping',
  // Each thread compiles its own code. With less inlining that takes half the time, and the code is as fast.
  '--max-inlined-bytecode-size-cumulative=300',
];

/** They hold for the whole process. */
export function tuneV8ForServing(): void {
  for (const flag of FLAGS) setFlagsFromString(flag);
}
