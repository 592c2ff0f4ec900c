import type { Condition } from '../../lake/filter/condition.js';
import { fromJson } from '../format/values.js';
import type { Layout } from '../indexing/layout.js';
import { type IndexedFile, partitionKey } from '../indexing/leaves.js';
import { partitionStats } from '../indexing/statistics.js';
import { parseJson, toJson } from '../json.js';
import { deleteFinder } from './deletes.js';
import { mayMatch } from './match.js';
import { checkPlanSize, type PlannedFiles, sizeOf } from './sources.js';

export interface Task {
  file: IndexedFile;
  deletes: IndexedFile[];
  /** JSON. */
  residual: string;
}

/** In memory, without the delete files and the residual, which tasks share. */
export function taskBytes({ file, deletes }: Task): number {
  return sizeOf(file) + 8 * deletes.length;
}

/**
 * PyIceberg takes a task without a residual to match in full. So each gets the client's own `filter` back, which it can
 * surely parse, unless no row of the partition can meet `failure`, the filter's negation.
 */
export function toTasks({ data, deletes }: PlannedFiles, layout: Layout, filter: string, failure: Condition): Task[] {
  const deletesOf = deleteFinder(deletes);
  const residualOf = perPartition(({ iceberg: { spec } }, items) => {
    const partitioners = layout.partitionersOf(spec);
    // Clients differ on whether a null passes a negated comparison, so a partition with one settles nothing.
    const values = items.map((item, at) => (item === null ? undefined : fromJson(partitioners[at].result.type, item)));
    const stats = values.every((value) => value !== undefined) ? partitionStats(partitioners, values) : {};
    return mayMatch(failure, stats) ? filter : 'true';
  });
  let bytes = 0;
  const tasks = data.map((file) => {
    const task = { file, deletes: deletesOf(file), residual: residualOf(file) };
    bytes += taskBytes(task);
    checkPlanSize(bytes);
    return task;
  });
  // To a Java client, a partition field whose column has been dropped has no type, and so can only be null.
  const visibleOf = perPartition(({ iceberg: { spec } }, items) =>
    toJson(layout.partitionersOf(spec).map(({ isDropped }, at) => (isDropped ? null : items[at]))),
  );
  for (const file of [...data, ...deletes]) {
    if (layout.partitionersOf(file.iceberg.spec).some(({ isDropped }) => isDropped))
      file.iceberg.partition = visibleOf(file);
  }
  return tasks;
}

/** Works a text out once for each partition, from the items of its JSON array. */
function perPartition(work: (file: IndexedFile, items: unknown[]) => string): (file: IndexedFile) => string {
  const results = new Map<string, string>();
  return (file) => {
    const key = partitionKey(file);
    const result =
      results.get(key) ?? work(file, parseJson(Buffer.from(file.iceberg.partition), 'a partition') as unknown[]);
    results.set(key, result);
    return result;
  };
}
