import type { BatchWriter } from '../api/batch-writer.js';
import { EMPTY_DOCUMENT } from '../document/cell.js';
import { AFTER_ALL_IDS, type ByteString } from '../model/byte-string.js';
import { KiB } from '../model/limits.js';
import { ALL_IDS, containsId, seekRange } from '../query/id-ranges.js';
import type { Plan, Step } from '../query/plan.js';
import { matches } from '../query/predicate.js';
import { childPrefix, depthOf, idsOf, type PathKey, pathOf, ROOT_KEY } from '../storage/keys.js';
import { WOULD_BLOCK } from '../storage/store.js';
import type { Tree } from '../storage/tree.js';
import { canExclude, skipSegment } from './bounds.js';
import { type Match, Output } from './output.js';
import { isReadable, type ReadScope, reachableChildren } from './read-scope.js';
import { Segment } from './segment.js';
import { Selection } from './selection.js';
import type { SiblingCache } from './sibling-cache.js';

/** A page ends after the segment that takes it past either of these. */
const PAGE_BYTES = 256 * KiB;
const PAGE_MS = 25;
/** What passing over a segment by its bounds counts for against `visitsMax`. */
const SKIP_VISITS = 1 / 32;

export interface ScanContext {
  readonly tree: Tree;
  readonly cache: SiblingCache;
  readonly writer: BatchWriter;
  /** A page that needs more look-ups and segments than this throws `WOULD_BLOCK`. */
  readonly visitsMax?: number;
}

export interface ScanRequest {
  vid: number;
  scope: ReadScope;
  limit: number;
  /** From the page before: the ids of the ancestors that it was in, then the id to go on from. */
  cursor: readonly ByteString[] | undefined;
  compress: boolean;
  /** Returns no entries. */
  explain: boolean;
  recordScans: boolean;
  /** Only fills the cache for another thread's scan. It takes parents from the far end, so as not to do the same work. */
  warms?: boolean;
}

export interface StepCounts {
  parents: number;
  scanned: number;
  matched: number;
}

export interface ScanResult {
  batch: Uint8Array;
  /** Of the results, even where they are not returned. */
  count: number;
  cursor: ByteString[] | undefined;
  /** With `recordScans`: every object whose children were looked at. Its depth tells by which step. */
  scannedParents: PathKey[];
  steps: StepCounts[];
  /** Whether it had to read a whole segment's values from storage. */
  isCold: boolean;
}

/** A child that a step matched, and how many rows were looked at since the one before, itself included. */
interface Descent {
  id: ByteString;
  scanned: number;
}

const selection = new Selection();

/**
 * Runs one page of a query as a correlated scan: each step looks only at the children of what the step before matched.
 * All that a page leaves behind is its cursor, so any thread can run the next, and a slow reader holds none.
 */
export function scanPage(context: ScanContext, plan: Plan, request: ScanRequest): ScanResult {
  return new PageScan(context, plan, request).run();
}

class PageScan {
  readonly #context: ScanContext;
  readonly #steps: readonly Step[];
  readonly #request: ScanRequest;
  readonly #output: Output;
  readonly #needsValues: boolean;
  /** By step: whether bounds can rule out a whole segment. */
  readonly #maySkip: boolean[];
  readonly #deadline = performance.now() + PAGE_MS;
  readonly #result: ScanResult;
  /** The cursor, until the scan has found its way back to it. */
  #resuming: readonly ByteString[] | undefined;
  #hasAdvanced = false;
  #visitsLeft: number;

  constructor(context: ScanContext, plan: Plan, request: ScanRequest) {
    this.#context = context;
    this.#steps = plan.steps;
    this.#request = request;
    this.#output = new Output(context.writer, plan.projection, request.compress, request.warms === true);
    this.#needsValues = !request.explain && plan.projection?.length !== 0;
    this.#maySkip = plan.steps.map(({ ranges, predicate }) => ranges === ALL_IDS && canExclude(predicate));
    this.#resuming = request.cursor;
    this.#visitsLeft = context.visitsMax ?? Number.POSITIVE_INFINITY;
    const steps = plan.steps.map(() => ({ parents: 0, scanned: 0, matched: 0 }));
    this.#result = { batch: EMPTY_DOCUMENT, count: 0, cursor: undefined, scannedParents: [], steps, isCold: false };
  }

  run(): ScanResult {
    if (this.#request.limit > 0) {
      if (this.#steps.length > 0) this.#visit(ROOT_KEY);
      else this.#emit(ROOT_KEY, [{ id: '', leaf: false, value: EMPTY_DOCUMENT }]);
    }
    this.#result.batch = this.#output.finish();
    return this.#result;
  }

  /** Runs a step over one parent's children. Like the methods that it calls, it returns false once the page is over. */
  #visit(parent: PathKey): boolean {
    const level = depthOf(parent);
    const step = this.#steps[level];
    const start = this.#resuming?.[level] ?? '';
    if (!this.#resuming) this.#result.steps[level].parents++;
    else if (level >= this.#resuming.length - 1) this.#resuming = undefined;
    if (this.#request.recordScans) this.#result.scannedParents.push(parent);

    const { scope } = this.#request;
    if (scope && !isReadable(scope, parent)) {
      const ids = reachableChildren(scope, parent).filter((id) => id >= start && containsId(step.ranges, id));
      return ids.every((id) => this.#lookUp(parent, id));
    }
    const { ranges } = step;
    for (let index = seekRange(ranges, start), id = start; index < ranges.length; ) {
      if (id < ranges[index].start) id = ranges[index].start;
      if (step.isLookup) {
        if (!this.#lookUp(parent, ranges[index++].start)) return false;
        continue;
      }
      const next = this.#scanSegment(parent, id, ranges[index].end);
      if (next === undefined) return false;
      id = next;
      index = id === AFTER_ALL_IDS ? ranges.length : seekRange(ranges, id);
    }
    return true;
  }

  #lookUp(parent: PathKey, id: ByteString): boolean {
    if (this.#pauseAt(parent, id)) return false;
    const level = depthOf(parent);
    const isLast = level === this.#steps.length - 1;
    const match = this.#read(parent, id);
    if (match === undefined) return true;
    if (match && !isLast && !match.leaf) return this.#descend(parent, { id, scanned: 1 });
    this.#result.steps[level].scanned++;
    return !(match && isLast) || this.#emit(parent, [match]);
  }

  /** Tests one child as storage has it. Gives undefined where there is none, and null where it does not match. */
  #read(parent: PathKey, id: ByteString): Match | null | undefined {
    const { tree } = this.#context;
    const step = this.#steps[depthOf(parent)];
    const isLast = depthOf(parent) === this.#steps.length - 1;
    const key = childPrefix(parent) + id;
    const isVisible = isReadable(this.#request.scope, key);
    // An ancestor of what the caller may read can be passed through, as if it had no fields, and is never returned.
    const version = isVisible || !isLast ? tree.at(key, this.#request.vid) : undefined;
    if (!version) return undefined;
    const needsValue = isVisible && (step.fields.length > 0 || (isLast && this.#needsValues));
    const value = needsValue ? tree.valueOf(key, version) : EMPTY_DOCUMENT;
    return matches(step.predicate, id, value) ? { id, leaf: version.isLeaf, value } : null;
  }

  /** Returns the id at which the next segment starts, or undefined once the page is over. */
  #scanSegment(parent: PathKey, start: ByteString, bound: ByteString): ByteString | undefined {
    if (this.#pauseAt(parent, start)) return undefined;
    const level = depthOf(parent);
    const { ranges, predicate, fields } = this.#steps[level];
    const skipped =
      this.#maySkip[level] && skipSegment(this.#context.cache, parent, start, predicate, this.#request.vid);
    if (skipped) {
      this.#result.steps[level].scanned += skipped.rows;
      this.#visitsLeft += 1 - SKIP_VISITS;
      return skipped.end;
    }
    const needsValues = fields.length > 0 || level === this.#steps.length - 1;
    const segment = Segment.open(this.#context, { parent, id: start, bound, needsValues });
    let descents: Descent[];
    try {
      selection.reset(segment, ranges, start, this.#request.vid);
      if (level === this.#steps.length - 1) return this.#emitSegment(parent, segment) ? segment.end : undefined;
      descents = this.#findDescents(parent, segment);
    } finally {
      if (segment.hasReadValues) this.#result.isCold = true;
      segment.release();
    }
    if (descents.length - 1 > this.#visitsLeft) throw WOULD_BLOCK;
    if (this.#request.warms) descents.reverse();
    for (const descent of descents) {
      if (descent.id === AFTER_ALL_IDS) this.#result.steps[level].scanned += descent.scanned;
      else if (!this.#descend(parent, descent)) return undefined;
    }
    return segment.end;
  }

  /** The last of them stands for no child: it counts the rows after the last match. */
  #findDescents(parent: PathKey, segment: Segment): Descent[] {
    const { rows } = segment;
    const candidates = selection.past.slice();
    for (let index = 0; index < selection.currentCount; index++) candidates.push(selection.current[index]);
    if (selection.past.length > 0) candidates.sort((a, b) => a - b);
    selection.filter(segment, this.#steps[depthOf(parent)]);
    const descents: Descent[] = [];
    let scanned = 0;
    let nextCurrent = 0;
    let nextPast = 0;
    for (const row of candidates) {
      let isContext = false;
      if (selection.past[nextPast] === row) {
        nextPast++;
        const match = this.#read(parent, rows.idAt(row));
        if (match === undefined) continue;
        isContext = match?.leaf === false;
      } else if (nextCurrent < selection.currentCount && selection.current[nextCurrent] === row) {
        nextCurrent++;
        isContext = !rows.isLeaf(row);
      }
      scanned++;
      if (!isContext) continue;
      descents.push({ id: rows.idAt(row), scanned });
      scanned = 0;
    }
    descents.push({ id: AFTER_ALL_IDS, scanned });
    return descents;
  }

  #descend(parent: PathKey, { id, scanned }: Descent): boolean {
    const level = depthOf(parent);
    if (this.#resuming?.[level] !== id) {
      this.#resuming = undefined;
      this.#result.steps[level].scanned += scanned;
      this.#result.steps[level].matched++;
    }
    const goesOn = this.#visit(childPrefix(parent) + id);
    this.#resuming = undefined;
    return goesOn;
  }

  #emitSegment(parent: PathKey, segment: Segment): boolean {
    const counts = this.#result.steps[depthOf(parent)];
    counts.scanned += selection.currentCount;
    selection.filter(segment, this.#steps[depthOf(parent)]);
    const { current, currentCount, past } = selection;
    let emitted = 0;
    let pending: Match[] = [];
    for (let index = 0; index <= past.length; index++) {
      const pastRow = past[index] ?? Number.POSITIVE_INFINITY;
      let end = index === past.length ? currentCount : emitted;
      while (end < currentCount && current[end] < pastRow) end++;
      if (end > emitted) {
        if (!this.#emit(parent, pending) || !this.#emitRows(parent, segment, emitted, end)) return false;
        pending = [];
        emitted = end;
      }
      if (index === past.length) break;
      // Versions that have ended do not count towards a segment's size, so the page may have to end among them.
      const id = segment.rows.idAt(pastRow);
      if (index > 0 && this.#isFull(pending)) {
        counts.scanned -= this.#currentRowsFrom(parent, segment, id);
        return this.#emit(parent, pending) && !this.#pauseAt(parent, id, true);
      }
      const match = this.#read(parent, id);
      if (match !== undefined) counts.scanned++;
      if (match) pending.push(match);
    }
    return this.#emit(parent, pending);
  }

  #currentRowsFrom(parent: PathKey, segment: Segment, id: ByteString): number {
    selection.reset(segment, this.#steps[depthOf(parent)].ranges, id, this.#request.vid);
    return selection.currentCount;
  }

  #isFull(pending: readonly Match[]): boolean {
    return pending.reduce((bytes, { value }) => bytes + value.length, this.#output.byteLength) >= PAGE_BYTES;
  }

  #emit(parent: PathKey, found: readonly Match[]): boolean {
    const count = this.#admit(found.length);
    if (count > 0 && !this.#request.explain) this.#output.addMatches(runPath(parent), found.slice(0, count));
    return this.#result.count < this.#request.limit;
  }

  #emitRows(parent: PathKey, segment: Segment, start: number, end: number): boolean {
    const count = this.#admit(end - start);
    if (!this.#request.explain) this.#output.addRows(runPath(parent), segment, selection.current, start, start + count);
    return this.#result.count < this.#request.limit;
  }

  /** Counts as many of the results as the limit leaves room for. */
  #admit(offered: number): number {
    const count = Math.min(offered, this.#request.limit - this.#result.count);
    this.#result.count += count;
    if (this.#steps.length > 0) this.#result.steps[this.#steps.length - 1].matched += count;
    return count;
  }

  /** Ends the page before the child `id` if it is full, or has had its time. Every page gets past its cursor. */
  #pauseAt(parent: PathKey, id: ByteString, isFull = false): boolean {
    if (--this.#visitsLeft < 0) throw WOULD_BLOCK;
    if (this.#resuming) return false;
    if (this.#hasAdvanced && (isFull || this.#output.byteLength >= PAGE_BYTES || performance.now() > this.#deadline)) {
      this.#result.cursor = [...idsOf(parent), id];
      return true;
    }
    this.#hasAdvanced = true;
    return false;
  }
}

/** What a batch puts before the ids of a parent's children. */
function runPath(parent: PathKey): string {
  return parent === ROOT_KEY ? '' : pathOf(parent);
}
