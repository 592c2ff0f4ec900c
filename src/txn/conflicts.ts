import { EMPTY_DOCUMENT } from '../document/cell.js';
import type { ByteString } from '../model/byte-string.js';
import { excerpt, type Failure } from '../model/errors.js';
import { containsId } from '../query/id-ranges.js';
import type { Planner } from '../query/plan.js';
import { isReadable, type ReadScope, reachableChildren } from '../scan/read-scope.js';
import { childPrefix, depthOf, type PathKey, pathOf } from '../storage/keys.js';
import type { Tree } from '../storage/tree.js';
import type { Version } from '../storage/version.js';
import { PATH_EXCERPT_MAX } from './apply.js';
import { type ChangeLog, RecordKind } from './change-log.js';
import type { CommitMessage } from './commit-message.js';
import type { ConflictRule, Image, RecordedStep } from './protocols/protocol.js';
import { partitionOf } from './routing.js';

interface Search {
  parent: PathKey;
  /** Of the parent's children's keys. */
  prefix: ByteString;
  scan: RecordedStep;
  scope: ReadScope;
  /** The last leaf that was added under each id, among the records seen so far. */
  addedLeaves: Map<ByteString, { vid: number; value: Buffer }>;
}

/** Validates a transaction's scans against the commits that were accepted after its read vid. */
export class ConflictDetector {
  readonly #logs: readonly ChangeLog[];
  readonly #rule: ConflictRule;
  readonly #planner: Planner;
  readonly #tree: Tree;
  readonly #logBytes: number;

  constructor(logs: readonly ChangeLog[], rule: ConflictRule, planner: Planner, tree: Tree, logBytes: number) {
    this.#logs = logs;
    this.#rule = rule;
    this.#planner = planner;
    this.#tree = tree;
    this.#logBytes = logBytes;
  }

  /** Every accepted change to the scanned parents must be in their logs by now. */
  check({ queries, readVid, scope }: CommitMessage): Failure | undefined {
    let isBeyondLog = false;
    for (const { spec, parents } of queries) {
      for (const parent of parents) {
        const log = this.#logs[partitionOf(parent, this.#logs.length)];
        if (!log.mayHaveChanged(parent, readVid)) continue;
        const { steps, projection } = this.#planner.plan(spec);
        const scan = { step: steps[depthOf(parent)], isLast: depthOf(parent) === steps.length - 1, projection };
        const search: Search = { parent, prefix: childPrefix(parent), scan, scope, addedLeaves: new Map() };
        const record = log.search(parent, readVid, (candidate) => this.#conflicts(log, candidate, search));
        if (record !== undefined) return describeConflict(log, record, scan, readVid);
        isBeyondLog ||= log.floor.load() > readVid;
      }
    }
    if (!isBeyondLog) return undefined;
    const limit = `the limit logBytes = ${this.#logBytes}`;
    return {
      code: 'EXPIRED',
      message: `the transaction expired: the changes since its vid ${readVid} outgrew ${limit}`,
    };
  }

  #conflicts(log: ChangeLog, record: number, { parent, prefix, scan, scope, addedLeaves }: Search): boolean {
    const key = log.keyOf(record);
    if (log.kindOf(record) === RecordKind.ChildrenReplaced) return key === parent;
    if (!key.startsWith(prefix)) return false;
    const id = key.slice(prefix.length);
    if (!containsId(scan.step.ranges, id)) return false;
    const isVisible = isReadable(scope, key);
    if (scope && !isVisible && (scan.isLast || !reachableChildren(scope, parent).includes(id))) return false;

    const { before, after, leafValue } = log.changeOf(record, key);
    const vid = log.vidOf(record);
    // A new leaf may not be stored yet, but then the search has come past its value in the log.
    const added = addedLeaves.get(id);
    if (leafValue) addedLeaves.set(id, { vid, value: leafValue });
    const beforeValue = added?.vid === before?.from ? added?.value : undefined;
    const imageOf = (version: Version, value?: Buffer): Image =>
      new StoredImage(this.#tree, key, version, isVisible ? value : EMPTY_DOCUMENT);
    return this.#rule(
      scan,
      id,
      before?.to === vid ? imageOf(before, beforeValue) : undefined,
      after && imageOf(after, leafValue),
    );
  }
}

class StoredImage implements Image {
  readonly leaf: boolean;
  readonly #tree: Tree;
  readonly #key: PathKey;
  readonly #version: Version;
  #value: Buffer | undefined;

  constructor(tree: Tree, key: PathKey, version: Version, value: Buffer | undefined) {
    this.leaf = version.isLeaf;
    this.#tree = tree;
    this.#key = key;
    this.#version = version;
    this.#value = value;
  }

  value(): Buffer {
    // A leaf that is no longer in the log is in storage.
    this.#value ??= this.#tree.valueOf(this.#key, this.#version);
    return this.#value;
  }
}

function describeConflict(log: ChangeLog, record: number, { step }: RecordedStep, readVid: number): Failure {
  const path = excerpt(pathOf(log.keyOf(record)), PATH_EXCERPT_MAX);
  const what = log.kindOf(record) === RecordKind.ChildrenReplaced ? `the children of ${path}` : path;
  return {
    code: 'CONFLICT',
    message: `the commit at vid ${log.vidOf(record)} changed ${what}, which the step ${excerpt(step.text)} read at vid ${readVid}`,
  };
}
