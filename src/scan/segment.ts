import { lz4 } from '../api/lz4.js';
import { type BlockCache, type PinnedBlock, Tier } from '../memory/block-cache.js';
import { type Block, privateBlock } from '../memory/views.js';
import type { ByteString } from '../model/byte-string.js';
import { MiB } from '../model/limits.js';
import { type ValueField, valueField } from '../query/predicate.js';
import type { PathKey } from '../storage/keys.js';
import type { Tree } from '../storage/tree.js';
import { FOREVER } from '../storage/version.js';
import { Column } from './column.js';
import { type RowData, Rows } from './rows.js';
import { NO_EPOCHS, type SegmentPlace } from './segment-index.js';
import type { Shard, SiblingCache } from './sibling-cache.js';

/** A segment that outgrows either maximum is cut at two thirds, which leaves it room to grow again. */
export const SEGMENT_ROWS_MAX = 384;
const SEGMENT_VALUE_BYTES_MAX = MiB;

export const WHOLE_VALUE = valueField([]);

/** Block names. A field's key is empty or ends with a zero, so these are no field's. */
const ROWS_BLOCK = 'r';
const COMPRESSED_BLOCK = 'z';
const STAMP_BYTES = 8;

export interface SegmentSource {
  readonly tree: Tree;
  readonly cache: SiblingCache;
}

export interface WantedSegment {
  parent: PathKey;
  id: ByteString;
  bound: ByteString;
  /** If not, the segment only has to be right about which children exist, and of what kind. */
  needsValues: boolean;
}

/**
 * A run of siblings, with their fields extracted into columns on demand. Whatever the cache lacks is read from storage
 * and then offered to it, so a segment gives the same answers with any cache, or none. Callers must `release` it.
 */
export class Segment {
  readonly rows: Rows;
  /** The id at which the next segment starts. */
  readonly end: ByteString;
  readonly #tree: Tree;
  readonly #parent: PathKey;
  readonly #blocks: SegmentBlocks;
  readonly #columns: { key: ByteString; column: Column }[] = [];
  /** The values that this use of the segment has read, by row. */
  #values: Buffer[] | undefined;
  #valuesRead = 0;

  private constructor(tree: Tree, parent: PathKey, blocks: SegmentBlocks, rows: Rows, end: ByteString) {
    this.#tree = tree;
    this.#parent = parent;
    this.#blocks = blocks;
    this.rows = rows;
    this.end = end;
  }

  /** The segment that holds `id`. Without a cache it also starts there, and ends no later than `bound`. */
  static open(source: SegmentSource, wanted: WantedSegment): Segment {
    const { tree, cache } = source;
    const { parent, id, bound } = wanted;
    const shard = cache.shardOf(parent);
    const place = shard?.index.locate(parent, id);
    if (shard && place) {
      const segment = Segment.#openCached(source, wanted, shard, place);
      if (segment.end > id) return segment;
      // The range was unread and is long. Rather than read all that lies before `id`, start a segment there.
      segment.release();
      const rest = shard.index.locate(parent, id);
      if (rest && rest.start < id) shard.index.split(parent, rest, id);
      const exact = shard.index.locate(parent, id);
      if (exact?.start === id) return Segment.#openCached(source, wanted, shard, exact);
    }
    const { data, end } = readRows(tree, parent, id, bound);
    const rows = Rows.build(data, NO_EPOCHS, cache.uniqueNumbers(data.length + 1), undefined);
    return new Segment(tree, parent, new SegmentBlocks(undefined, 0), rows, end);
  }

  static #openCached(
    { tree, cache }: SegmentSource,
    { parent, needsValues }: WantedSegment,
    shard: Shard,
    place: SegmentPlace,
  ): Segment {
    const blocks = new SegmentBlocks(shard.blocks, place.owner);
    const block = blocks.pin(ROWS_BLOCK);
    const cached = block && new Rows(block);
    if (cached && (needsValues ? cached.epoch === place.epoch : cached.shapeEpoch === place.shapeEpoch)) {
      return new Segment(tree, parent, blocks, cached, place.end);
    }
    try {
      const { data, end } = readRows(tree, parent, place.start, place.end);
      const epochs = end === place.end ? place : shard.index.split(parent, place, end);
      const rows = Rows.build(data, epochs, cache.uniqueNumbers(data.length + 1), cached);
      blocks.put(ROWS_BLOCK, rows.block, Tier.Precious);
      return new Segment(tree, parent, blocks, rows, end);
    } finally {
      blocks.release();
    }
  }

  /** Whether this use of the segment has read every live row's value from storage. */
  get hasReadValues(): boolean {
    return this.#valuesRead > 0 && this.#valuesRead === this.rows.liveCount;
  }

  release(): void {
    this.#blocks.release();
  }

  /** The column, if it is cached. One that was built before the latest writes is brought up to date. */
  cachedColumn(field: ValueField): Column | undefined {
    for (const { key, column } of this.#columns) if (key === field.key) return column;
    const block = this.#blocks.pin(field.key);
    if (!block) return undefined;
    const column = new Column(block);
    if (column.stamp !== this.rows.stamp) return this.#build(field, column);
    this.#columns.push({ key: field.key, column });
    return column;
  }

  column(field: ValueField): Column {
    return (
      this.cachedColumn(field) ??
      this.#build(field, field === WHOLE_VALUE ? undefined : this.cachedColumn(WHOLE_VALUE), true)
    );
  }

  /** The values of the live rows, end to end, as one LZ4 block. */
  compressedValues(): Buffer | undefined {
    const cached = this.#blocks.pin(COMPRESSED_BLOCK);
    if (cached?.views.float64[cached.offset >> 3] === this.rows.stamp) {
      return cached.views.bytes.subarray(cached.offset + STAMP_BYTES, cached.offset + cached.length);
    }
    const column = this.cachedColumn(WHOLE_VALUE);
    const documents = column
      ? column.block.views.bytes.subarray(column.cellOffset(0), column.cellOffset(column.count))
      : Buffer.concat(this.values(this.#liveRows()));
    const compressed = lz4()?.compressSync(documents);
    if (!compressed) return undefined;
    const block = privateBlock(STAMP_BYTES + compressed.length);
    block.views.float64[0] = this.rows.stamp;
    compressed.copy(block.views.bytes, STAMP_BYTES);
    this.#blocks.put(COMPRESSED_BLOCK, block, Tier.Bulky);
    return compressed;
  }

  /** The values of live rows, from storage. */
  values(wanted: readonly number[]): Buffer[] {
    this.#values ??= new Array(this.rows.count);
    const { rows } = this;
    const values = this.#values;
    const unread = wanted.filter((row) => !values[row]);
    this.#valuesRead += unread.length;
    const names = unread.map((row) => ({
      id: rows.idAt(row),
      from: rows.fromAt(row),
      isPlainLeaf: rows.isLeaf(row) && !rows.isAlias(row),
    }));
    for (const [index, value] of this.#tree.valuesOf(this.#parent, names).entries()) values[unread[index]] = value;
    return wanted.map((row) => values[row]);
  }

  #liveRows(): number[] {
    const live: number[] = [];
    for (let row = 0; row < this.rows.count; row++) if (this.rows.toAt(row) === FOREVER) live.push(row);
    return live;
  }

  /** Takes what it can from `source`, an older column of the field or one of whole values, and the rest from storage. */
  #build(field: ValueField, source: Column | undefined, sourceIsWhole = false): Column {
    const { rows } = this;
    const sourceRows = source?.sourceRows(rows) ?? [];
    this.values(this.#liveRows().filter((row) => !(sourceRows[row] >= 0)));
    const values = this.#values ?? [];
    const column = Column.build(rows, (row, cell) => {
      if (rows.toAt(row) !== FOREVER) return false;
      if (!source || sourceRows[row] < 0) cell.find(values[row], field.path);
      else if (sourceIsWhole) cell.find(source.block.views.bytes, field.path, source.cellOffset(sourceRows[row]));
      else source.pointAt(sourceRows[row], cell);
      return true;
    });
    this.#blocks.put(field.key, column.block, field === WHOLE_VALUE ? Tier.Bulky : Tier.Precious);
    this.#columns.push({ key: field.key, column });
    return column;
  }
}

/** One segment's share of the block cache, and the pins that a reader holds in it. */
class SegmentBlocks {
  readonly #cache: BlockCache | undefined;
  readonly #owner: number;
  readonly #pinned: PinnedBlock[] = [];

  constructor(cache: BlockCache | undefined, owner: number) {
    this.#cache = cache;
    this.#owner = owner;
  }

  pin(name: ByteString): Block | undefined {
    const block = this.#cache?.pin(this.#owner, name);
    if (block) this.#pinned.push(block);
    return block;
  }

  put(name: ByteString, block: Block, tier: Tier): void {
    this.#cache?.put(this.#owner, name, block, tier);
  }

  release(): void {
    for (let block = this.#pinned.pop(); block; block = this.#pinned.pop()) this.#cache?.unpin(block);
  }
}

/** Reads the rows in `[start, bound)`, or, where they are too many for a segment, those up to `end`. */
function readRows(
  tree: Tree,
  parent: PathKey,
  start: ByteString,
  bound: ByteString,
): { data: RowData[]; end: ByteString } {
  const data: RowData[] = [];
  let valueBytes = 0;
  let cut = 0;
  let fullness = 0;
  tree.scanChildren(parent, start, bound, (id, { from, to, isLeaf, isAlias, hasPast, valueBytes: size }) => {
    data.push({ id, from, to, isLeaf, isAlias, hasPast });
    if (to === FOREVER) valueBytes += size;
    fullness = Math.max(data.length / SEGMENT_ROWS_MAX, valueBytes / SEGMENT_VALUE_BYTES_MAX);
    if (fullness <= 2 / 3 || cut === 0) cut = data.length;
    return fullness <= 1 || data.length === 1;
  });
  return fullness <= 1 || data.length === 1 ? { data, end: bound } : { data: data.slice(0, cut), end: data[cut].id };
}
