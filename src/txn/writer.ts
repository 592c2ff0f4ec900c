import { SharedNumber } from '../memory/sync.js';
import { steadyMs } from '../model/clock.js';
import type { SiblingCache } from '../scan/sibling-cache.js';
import { Batcher } from '../storage/batcher.js';
import type { Store } from '../storage/store.js';
import { ChangeLog, RecordKind } from './change-log.js';
import { CommitTable, Stage } from './commit-table.js';
import type { PipelineMemory } from './shared-state.js';
import { Syncer } from './syncer.js';
import { runUntilStopped } from './worker-loop.js';

/** One partition's write worker. It stores what has gathered in the log as one group, and collects the log behind it. */
export class Writer {
  readonly #log: ChangeLog;
  readonly #table: CommitTable;
  readonly #batcher: Batcher;
  readonly #syncer: Syncer;
  readonly #watermark: SharedNumber;
  readonly #isStopping: SharedNumber;
  /** The records before it are in storage. */
  #cursor: number;

  constructor(memory: PipelineMemory, partition: number, store: Store, cache: SiblingCache) {
    this.#log = new ChangeLog(memory.logs[partition]);
    this.#table = new CommitTable(memory.table);
    this.#batcher = new Batcher(store, (keys, reshaped) => cache.invalidate(keys, reshaped), { isSorted: true });
    this.#syncer = new Syncer(memory, store);
    this.#watermark = new SharedNumber(memory.watermark);
    this.#isStopping = new SharedNumber(memory.isStopping);
    this.#cursor = this.#log.arena.released;
  }

  run(): Promise<void> {
    return runUntilStopped(this.#log.appended, this.#isStopping, () => {
      const hasWritten = this.#writeGroup();
      this.#log.collect(this.#watermark.load(), this.#cursor);
      return hasWritten;
    });
  }

  #writeGroup(): boolean {
    const log = this.#log;
    const { arena } = log;
    const end = arena.published;
    if (this.#cursor === end) return false;
    const endedVids: number[] = [];
    while (this.#cursor !== end) {
      const record = arena.recordAt(this.#cursor);
      const kind = log.kindOf(record);
      if (kind === RecordKind.Begin) this.#batcher.begin(log.commitOf(record));
      else if (kind === RecordKind.Change) this.#batcher.add(log.changeOf(record));
      else if (kind === RecordKind.End) endedVids.push(log.vidOf(record));
      this.#cursor = arena.cursorAfter(record);
    }
    this.#batcher.flush();

    const nowMs = steadyMs();
    let hasCompleted = false;
    for (const vid of endedVids) {
      this.#table.stamp(vid, Stage.Written, nowMs);
      if (this.#table.finish(vid)) hasCompleted = true;
    }
    // Where commits come in groups, more are on their way, and are better written during the sync than after it.
    if (hasCompleted && endedVids.length === 1 && arena.published === end) this.#syncer.settleHere();
    else if (hasCompleted) this.#syncer.wakeWorker();
    return true;
  }
}
