import { Cell, isNumeric, Type } from '../document/cell.js';
import { instantOf } from '../document/compare.js';
import { roundedValue } from '../document/exact.js';
import { type Block, privateBlock } from '../memory/views.js';
import { ByteWriter, copyBytes } from '../model/bytes.js';
import type { FieldTest, Threshold } from '../query/predicate.js';
import { findIdPrefix, isUniform } from './column-patterns.js';
import type { Rows } from './rows.js';

const HEADER_BYTES = 64;
/** Indexes into the header's doubles, and into its int32s. */
const Double = { Stamp: 0, Lowest: 1, Highest: 2, Epoch: 3, HighestVid: 4 } as const;
const Int = { Count: 10, LiveCount: 11, HoldsDates: 12, IsUniform: 13, PrefixStart: 14, PrefixLength: 15 } as const;

const cell = new Cell();

/**
 * One field of a segment's live rows; the empty field path gives whole values. A block is written once, by the reader
 * that builds it, and published by the block cache.
 *
 *     f64     stamp of the rows, lowest number, highest number, epoch of the rows, their highest vid
 *     int32   count, live rows, whether the numbers are dates, whether all values are the same, and the offset in the
 *             block and the length (or -1) of the id prefix
 *     f64     serial × count, or 0 for a tombstone; the nearest double × count, or NaN where there is none
 *     int32   where each cell starts × (count + 1)
 *     uint8   BSON type × count
 *     bytes   the BSON values
 */
export class Column {
  readonly block: Block;
  readonly count: number;
  /** The byte offset of the types. */
  readonly types: number;
  readonly #serials: number;
  readonly #numbers: number;
  readonly #cellStarts: number;
  readonly #cells: number;

  constructor(block: Block) {
    const count = block.views.int32[(block.offset >> 2) + Int.Count];
    this.block = block;
    this.count = count;
    this.#serials = (block.offset + HEADER_BYTES) >> 3;
    this.#numbers = this.#serials + count;
    this.#cellStarts = (this.#numbers + count) * 2;
    this.types = (this.#cellStarts + count + 1) * 4;
    this.#cells = this.types + count;
  }

  /** `find` points the cell at a row's value, and returns false for a tombstone. */
  static build(rows: Rows, find: (row: number, cell: Cell) => boolean): Column {
    const { count } = rows;
    const fixedBytes = HEADER_BYTES + count * 21 + 4;
    const fixed = new Column(withCount(privateBlock(fixedBytes), count));
    const { bytes, int32, float64 } = fixed.block.views;
    const cells = scratchCells();
    for (let row = 0; row < count; row++) {
      if (find(row, cell)) float64[fixed.#serials + row] = rows.serialAt(row);
      else cell.type = Type.Missing;
      bytes[fixed.types + row] = cell.type;
      int32[fixed.#cellStarts + row + 1] = cells.raw(cell.bytes, cell.start, cell.end).length;
    }
    const block = privateBlock(fixedBytes + cells.length);
    copyBytes(bytes, 0, fixedBytes, block.views.bytes, 0);
    copyBytes(cells.buffer, 0, cells.length, block.views.bytes, fixedBytes);
    const column = new Column(block);
    column.#fillNumbers();
    column.#describe(rows);
    return column;
  }

  /** A column with any date in it has its dates as numbers, and any other its numeric values. */
  #fillNumbers(): void {
    const { bytes, int32, float64 } = this.block.views;
    const holdsDates = bytes.subarray(this.types, this.types + this.count).includes(Type.Date);
    let lowest = Number.POSITIVE_INFINITY;
    let highest = Number.NEGATIVE_INFINITY;
    for (let row = 0; row < this.count; row++) {
      const { type } = this.pointAt(row, cell);
      let number = Number.NaN;
      if (holdsDates ? type === Type.Date : isNumeric(type)) number = holdsDates ? instantOf(cell) : roundedValue(cell);
      if (number < lowest) lowest = number;
      if (number > highest) highest = number;
      // Text may spell any date, and NaN is above all numbers.
      if (holdsDates && type === Type.String) lowest = Number.NEGATIVE_INFINITY;
      if (holdsDates ? type === Type.String : isNumeric(type) && Number.isNaN(number))
        highest = Number.POSITIVE_INFINITY;
      float64[this.#numbers + row] = number;
    }
    float64[Double.Lowest] = lowest;
    float64[Double.Highest] = highest;
    int32[Int.HoldsDates] = Number(holdsDates);
  }

  #describe(rows: Rows): void {
    const { int32, float64 } = this.block.views;
    const prefix = findIdPrefix(this, rows);
    float64[Double.Stamp] = rows.stamp;
    float64[Double.Epoch] = rows.epoch;
    float64[Double.HighestVid] = rows.highestVid;
    int32[Int.LiveCount] = rows.liveCount;
    int32[Int.IsUniform] = Number(isUniform(this, rows));
    int32[Int.PrefixStart] = prefix?.start ?? 0;
    int32[Int.PrefixLength] = prefix?.length ?? -1;
  }

  get stamp(): number {
    return this.#double(Double.Stamp);
  }

  /** Like the two below, as the rows had it. */
  get epoch(): number {
    return this.#double(Double.Epoch);
  }

  get highestVid(): number {
    return this.#double(Double.HighestVid);
  }

  get liveCount(): number {
    return this.#int(Int.LiveCount);
  }

  /** The text that, followed by its id, is the value of every live row, if there is one. */
  get idPrefix(): Buffer | undefined {
    const start = this.block.offset + this.#int(Int.PrefixStart);
    const length = this.#int(Int.PrefixLength);
    return length < 0 ? undefined : this.block.views.bytes.subarray(start, start + length);
  }

  /** For each row of `rows`, the row of this column that holds the same version, or -1. */
  sourceRows(rows: Rows): number[] {
    const rowBySerial = new Map<number, number>();
    for (let row = 0; row < this.count; row++) rowBySerial.set(this.block.views.float64[this.#serials + row], row);
    return Array.from({ length: rows.count }, (_, row) => rowBySerial.get(rows.serialAt(row)) ?? -1);
  }

  /** The byte offset of a row's value. Row `count` gives the end of the last. */
  cellOffset(row: number): number {
    return this.#cells + this.block.views.int32[this.#cellStarts + row];
  }

  pointAt(row: number, target: Cell): Cell {
    const { bytes } = this.block.views;
    return target.point(bytes[this.types + row], bytes, this.cellOffset(row));
  }

  /** Keeps, of the first `count` row numbers, those that pass, and returns how many did. */
  filter({ test, threshold }: FieldTest, selection: Int32Array, count: number): number {
    if (this.#int(Int.IsUniform) === 1) return count > 0 && test(this.pointAt(selection[0], cell)) ? count : 0;
    let kept = 0;
    if (!threshold || !this.#measures(threshold)) {
      for (let index = 0; index < count; index++) {
        if (test(this.pointAt(selection[index], cell))) selection[kept++] = selection[index];
      }
      return kept;
    }
    if (this.excludes(threshold)) return 0;
    const { rounded, passesBelow, passesAbove } = threshold;
    const { float64 } = this.block.views;
    const numbers = this.#numbers;
    for (let index = 0; index < count; index++) {
      const row = selection[index];
      const number = float64[numbers + row];
      if (number < rounded ? passesBelow : number > rounded ? passesAbove : test(this.pointAt(row, cell))) {
        selection[kept++] = row;
      }
    }
    return kept;
  }

  /** Whether the column's bounds show that no row passes. */
  excludes(threshold: Threshold): boolean {
    const { rounded, passesBelow, passesAbove } = threshold;
    if (!this.#measures(threshold)) return false;
    return (
      (!passesAbove && this.#double(Double.Lowest) > rounded) ||
      (!passesBelow && this.#double(Double.Highest) < rounded)
    );
  }

  /** Whether the column's numbers are of the threshold's kind. */
  #measures({ isDate }: Threshold): boolean {
    return this.#int(Int.HoldsDates) === Number(isDate);
  }

  #double(index: number): number {
    return this.block.views.float64[(this.block.offset >> 3) + index];
  }

  #int(index: number): number {
    return this.block.views.int32[(this.block.offset >> 2) + index];
  }
}

function withCount(block: Block, count: number): Block {
  block.views.int32[Int.Count] = count;
  return block;
}

const SCRATCH_BYTES = 2 ** 21;
let scratch: ByteWriter | undefined;

function scratchCells(): ByteWriter {
  if (!scratch || scratch.buffer.length > SCRATCH_BYTES) scratch = new ByteWriter(SCRATCH_BYTES);
  scratch.length = 0;
  return scratch;
}
