import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** Keeps the garbage of what is not timed from being collected during what is. */
export function collectGarbage(): void {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
}

export function percentile(samples: readonly number[], share: number): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))] ?? Number.NaN;
}

export function median(samples: readonly number[]): number {
  return percentile(samples, 0.5);
}

export async function timed<T>(work: () => Promise<T>): Promise<{ ms: number; result: T }> {
  const start = performance.now();
  const result = await work();
  return { ms: performance.now() - start, result };
}

/** Runs each client in a closed loop, with no pause between operations, and returns operations a second. */
export async function throughput(clients: readonly (() => Promise<unknown>)[], durationMs: number): Promise<number> {
  const start = performance.now();
  let operations = 0;
  await Promise.all(
    clients.map(async (operation) => {
      for (; performance.now() - start < durationMs; operations++) await operation();
    }),
  );
  return (operations * 1000) / (performance.now() - start);
}

/** Measures the contenders in turn, round after round, so that noise falls on all alike. Returns each one's median. */
export async function interleaved(
  rounds: number,
  contenders: readonly (() => Promise<number | number[]>)[],
): Promise<number[]> {
  const samples = contenders.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, measure] of contenders.entries()) samples[index] = samples[index].concat(await measure());
  }
  return samples.map(median);
}

export async function latencies(count: number, operation: () => Promise<unknown>): Promise<number[]> {
  const samples: number[] = [];
  while (samples.length < count) samples.push((await timed(operation)).ms);
  return samples;
}
