// Patterns that spare a scan from looking at a column's cells one by one.
import { Type } from '../document/cell.js';
import { FOREVER } from '../storage/version.js';
import type { Column } from './column.js';
import type { Rows } from './rows.js';

/** Whether all live rows hold the same type and bytes. */
export function isUniform(column: Column, rows: Rows): boolean {
  const { bytes } = column.block.views;
  let first = -1;
  for (let row = 0; row < rows.count; row++) {
    if (rows.toAt(row) !== FOREVER) continue;
    if (first < 0) first = row;
    const start = column.cellOffset(row);
    const length = column.cellOffset(row + 1) - start;
    // A value's type and first bytes settle its length.
    const isSame = bytes[column.types + row] === bytes[column.types + first];
    if (!isSame || !areEqual(bytes, start, bytes, column.cellOffset(first), length)) return false;
  }
  return true;
}

/** The text that, followed by its id, is the value of every live row: where it starts in the block, and its length. */
export function findIdPrefix(column: Column, rows: Rows): { start: number; length: number } | undefined {
  const { bytes } = column.block.views;
  let prefix: { start: number; length: number } | undefined;
  for (let row = 0; row < rows.count; row++) {
    if (rows.toAt(row) !== FOREVER) continue;
    const start = column.cellOffset(row) + 4;
    const idLength = rows.idOffset(row + 1) - 1 - rows.idOffset(row);
    const length = column.cellOffset(row + 1) - 1 - start - idLength;
    if (bytes[column.types + row] !== Type.String || length < 0) return undefined;
    prefix ??= { start, length };
    if (length !== prefix.length || !areEqual(bytes, start, bytes, prefix.start, length)) return undefined;
    if (!areEqual(bytes, start + length, rows.block.views.bytes, rows.idOffset(row), idLength)) return undefined;
  }
  return prefix;
}

function areEqual(left: Buffer, leftStart: number, right: Buffer, rightStart: number, length: number): boolean {
  let matched = 0;
  while (matched < length && left[leftStart + matched] === right[rightStart + matched]) matched++;
  return matched === length;
}
