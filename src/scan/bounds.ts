import type { ByteString } from '../model/byte-string.js';
import type { FieldTest, Predicate } from '../query/predicate.js';
import type { PathKey } from '../storage/keys.js';
import { Column } from './column.js';
import type { SiblingCache } from './sibling-cache.js';

export interface Skipped {
  /** The id at which the next segment starts. */
  end: ByteString;
  rows: number;
}

/** Whether bounds could ever show that no row matches. */
export function canExclude(predicate: Predicate): boolean {
  return isExcluded(predicate, ({ threshold }) => threshold !== undefined);
}

/**
 * Passes over the segment that starts at `id`, if the bounds of its cached columns show that a read at `vid` finds no
 * match in it. A selective scan does little else, so this leaves even the segment's ids alone.
 */
export function skipSegment(
  cache: SiblingCache,
  parent: PathKey,
  id: ByteString,
  predicate: Predicate,
  vid: number,
): Skipped | undefined {
  const shard = cache.shardOf(parent);
  const place = shard?.index.locate(parent, id);
  if (!shard || place?.start !== id) return undefined;
  let rows = 0;
  const isRuledOut = ({ field, threshold }: FieldTest): boolean => {
    const block = threshold && shard.blocks.pin(place.owner, field.key);
    if (!block) return false;
    const column = new Column(block);
    const excludes = column.epoch === place.epoch && vid >= column.highestVid && column.excludes(threshold);
    if (excludes) rows = column.liveCount;
    shard.blocks.unpin(block);
    return excludes;
  };
  return isExcluded(predicate, isRuledOut) ? { end: place.end, rows } : undefined;
}

function isExcluded(predicate: Predicate, isRuledOut: (test: FieldTest) => boolean): boolean {
  switch (predicate.kind) {
    case 'id':
      return false;
    case 'field':
      return isRuledOut(predicate);
    case 'and':
      return predicate.operands.some((operand) => isExcluded(operand, isRuledOut));
    case 'or':
      return predicate.operands.length > 0 && predicate.operands.every((operand) => isExcluded(operand, isRuledOut));
  }
}
