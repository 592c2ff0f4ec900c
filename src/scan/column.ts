import { Cell, isNumeric, Type } from '../document/cell.js';
import { roundedValue } from '../document/exact.js';
import { type Block, privateBlock } from '../memory/views.js';
import { ByteWriter, copyBytes } from '../model/bytes.js';
import type { FieldTest, Threshold } from '../query/predicate.js';
import { FOREVER } from '../storage/version.js';
import type { Rows } from './rows.js';

const HEADER_BYTES = 40;
const PREFIX_START = 7;
const PREFIX_LENGTH = 8;

const cell = new Cell();

/**
 * One field of a segment's live rows; the empty field path gives whole values. A block is written once, by the reader
 * that builds it, and published by the block cache.
 *
 *     f64     stamp of the rows, lowest number, highest number
 *     int32   count, where the id prefix starts among the BSON values, its length or -1, unused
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
    const count = block.views.int32[(block.offset >> 2) + 6];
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
    let lowest = Number.POSITIVE_INFINITY;
    let highest = Number.NEGATIVE_INFINITY;
    for (let row = 0; row < count; row++) {
      if (find(row, cell)) float64[fixed.#serials + row] = rows.serialAt(row);
      else cell.type = Type.Missing;
      const number = isNumeric(cell.type) ? roundedValue(cell) : Number.NaN;
      if (number < lowest) lowest = number;
      if (number > highest) highest = number;
      if (Number.isNaN(number) && isNumeric(cell.type)) highest = Number.POSITIVE_INFINITY;
      float64[fixed.#numbers + row] = number;
      bytes[fixed.types + row] = cell.type;
      int32[fixed.#cellStarts + row + 1] = cells.raw(cell.bytes, cell.start, cell.end).length;
    }
    float64.set([rows.stamp, lowest, highest]);
    const block = privateBlock(fixedBytes + cells.length);
    copyBytes(bytes, 0, fixedBytes, block.views.bytes, 0);
    copyBytes(cells.buffer, 0, cells.length, block.views.bytes, fixedBytes);
    const column = new Column(block);
    column.#noteIdPrefix(rows);
    return column;
  }

  /** The text that, followed by its id, is the value of every live row, if there is one. */
  get idPrefix(): Buffer | undefined {
    const { views, offset } = this.block;
    const length = views.int32[(offset >> 2) + PREFIX_LENGTH];
    const start = this.#cells + views.int32[(offset >> 2) + PREFIX_START];
    return length < 0 ? undefined : views.bytes.subarray(start, start + length);
  }

  #noteIdPrefix(rows: Rows): void {
    const { bytes, int32 } = this.block.views;
    let prefixStart = 0;
    let prefixLength = -1;
    int32[PREFIX_LENGTH] = -1;
    for (let row = 0; row < this.count; row++) {
      if (rows.toAt(row) !== FOREVER) continue;
      const start = this.cellOffset(row) + 4;
      const idLength = rows.idOffset(row + 1) - 1 - rows.idOffset(row);
      const length = this.cellOffset(row + 1) - 1 - start - idLength;
      if (bytes[this.types + row] !== Type.String || length < 0) return;
      if (prefixLength < 0) [prefixStart, prefixLength] = [start, length];
      if (length !== prefixLength || !areEqual(bytes, start, bytes, prefixStart, length)) return;
      if (!areEqual(bytes, start + length, rows.block.views.bytes, rows.idOffset(row), idLength)) return;
    }
    int32[PREFIX_START] = prefixStart - this.#cells;
    int32[PREFIX_LENGTH] = prefixLength;
  }

  get stamp(): number {
    return this.block.views.float64[this.block.offset >> 3];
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
    let kept = 0;
    if (!threshold) {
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
  excludes({ rounded, passesBelow, passesAbove }: Threshold): boolean {
    const { float64 } = this.block.views;
    const header = this.block.offset >> 3;
    return (!passesAbove && float64[header + 1] > rounded) || (!passesBelow && float64[header + 2] < rounded);
  }
}

function areEqual(left: Buffer, leftStart: number, right: Buffer, rightStart: number, length: number): boolean {
  let matched = 0;
  while (matched < length && left[leftStart + matched] === right[rightStart + matched]) matched++;
  return matched === length;
}

function withCount(block: Block, count: number): Block {
  block.views.int32[6] = count;
  return block;
}

const SCRATCH_BYTES = 2 ** 21;
let scratch: ByteWriter | undefined;

function scratchCells(): ByteWriter {
  if (!scratch || scratch.buffer.length > SCRATCH_BYTES) scratch = new ByteWriter(SCRATCH_BYTES);
  scratch.length = 0;
  return scratch;
}
