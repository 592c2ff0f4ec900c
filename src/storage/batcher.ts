import { must } from '../model/assert.js';
import { ByteWriter } from '../model/bytes.js';
import { MiB } from '../model/limits.js';
import { ChangeFlag, type CommitHeader, writeHeader } from './commit-log.js';
import { commitIdKey, deltaKey, leafKey, logKey, type PathKey } from './keys.js';
import { LeafPacker } from './leaf-packer.js';
import { putVid } from './meta.js';
import type { Mutation, Store } from './store.js';
import type { Change } from './version.js';

const BATCH_BYTES_MAX = 2 * MiB;
const BATCH_CHANGES_MAX = 1000;

/** One partition's share of a commit. Part 0 carries the commit id and the texts. */
export interface CommitPart extends CommitHeader {
  vid: number;
  part: number;
}

/** `reshaped` are those of the keys at which more happened than an inner object getting a new value. */
export type WriteListener = (keys: Iterable<PathKey>, reshaped: ReadonlySet<PathKey>) => void;

/**
 * Turns commits into atomic batches of bounded size. Every batch logs the paths that it changes, so recovery can
 * undo a commit of which only some batches were written. It keeps the changes' bytes, uncopied, until it flushes.
 */
export class Batcher {
  readonly #store: Store;
  readonly #onWritten: WriteListener;
  #mutations: Mutation[] = [];
  /** A path that several commits of one batch change has its row written once. */
  readonly #newestRows = new Map<PathKey, Buffer>();
  readonly #reshaped = new Set<PathKey>();
  #bytes = 0;
  #commit: CommitPart | undefined;
  #chunk = 0;
  #logRow: ByteWriter | undefined;
  readonly #packer: LeafPacker | undefined;

  /** Leaves are packed only where each commit's changes come in the order of their keys. */
  constructor(store: Store, onWritten: WriteListener, { isSorted }: { isSorted: boolean }) {
    this.#store = store;
    this.#onWritten = onWritten;
    this.#packer = isSorted ? new LeafPacker((row) => this.#mutations.push(row)) : undefined;
  }

  /** Also ends the commit before. */
  begin(commit: CommitPart): void {
    this.#closeLogRow();
    this.#commit = commit;
    this.#chunk = 0;
    this.#openLogRow(commit);
    if (commit.commitId === '') return;
    this.#mutations.push(putVid('commit-ids', commitIdKey(commit.author, commit.commitId), commit.vid));
  }

  add({ key, before, after, leafValue }: Change): void {
    const { vid, timeMs } = must(this.#commit, 'a change belongs to a commit');
    const newest = must(after ?? before, 'a change has a version');
    this.#newestRows.set(key, newest.row);
    if (before?.to !== vid || before.isLeaf || !after || after.isLeaf) this.#reshaped.add(key);
    if (before && after) this.#mutations.push({ family: 'deltas', key: deltaKey(key, before.from), value: before.row });
    if (leafValue && this.#packer) this.#packer.add(leafKey(key, vid), leafValue);
    else if (leafValue) this.#mutations.push({ family: 'leaves', key: leafKey(key, vid), value: leafValue });

    const flags =
      (before?.to === vid ? ChangeFlag.Before : 0) |
      (after ? ChangeFlag.After : 0) |
      (newest.isLeaf ? ChangeFlag.Leaf : 0);
    (this.#logRow ?? this.#openLogRow({ timeMs, commitId: '', author: '', message: '' })).uint8(flags).byteString(key);

    this.#bytes += key.length + (before?.length ?? 0) + (after?.length ?? 0) + (leafValue?.length ?? 0);
    if (this.#bytes >= BATCH_BYTES_MAX || this.#newestRows.size >= BATCH_CHANGES_MAX) this.flush();
  }

  flush(): void {
    this.#packer?.endPack();
    this.#closeLogRow();
    if (this.#mutations.length === 0) return;
    for (const [key, value] of this.#newestRows) this.#mutations.push({ family: 'snapshots', key, value });
    this.#store.write(this.#mutations);
    this.#onWritten(this.#newestRows.keys(), this.#reshaped);
    this.#mutations = [];
    this.#packer?.reset();
    this.#newestRows.clear();
    this.#reshaped.clear();
    this.#bytes = 0;
  }

  #openLogRow(header: CommitHeader): ByteWriter {
    this.#logRow = new ByteWriter(512);
    writeHeader(this.#logRow, header);
    return this.#logRow;
  }

  #closeLogRow(): void {
    if (!this.#logRow || !this.#commit) return;
    const key = logKey(this.#commit.vid, this.#commit.part, this.#chunk++);
    this.#mutations.push({ family: 'log', key, value: this.#logRow.view() });
    this.#logRow = undefined;
  }
}
