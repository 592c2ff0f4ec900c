import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { excerpt } from '../../model/errors.js';
import { formatPath } from '../../model/path.js';
import type { Ids } from '../catalog/context.js';
import { RestError } from '../errors.js';
import type { IndexedFile } from '../indexing/leaves.js';
import { PLAN_IDLE_MS, PLAN_PAGE_BYTES, PLANS_BYTES_MAX } from '../limits.js';
import { sizeOf } from './sources.js';
import { type Task, taskBytes } from './tasks.js';

export interface Dialect {
  /** PyIceberg refuses a partition with a null in it, but accepts a file without a partition. */
  refusesNulls: boolean;
}

interface Plan {
  table: string;
  pages: Task[][];
}

/** Keeps plans while their clients fetch the pages. One that is forgotten gives an error, never a shorter plan. */
export class Plans {
  readonly #plans = new LRUCache<string, Plan>({
    maxSize: PLANS_BYTES_MAX,
    ttl: PLAN_IDLE_MS,
    ttlAutopurge: true,
    updateAgeOnGet: true,
  });

  /** Gives the plan's id. */
  add(table: Ids, tasks: readonly Task[]): string {
    const pages: Task[][] = [[]];
    const deletes = new Set<IndexedFile>();
    let pageBytes = 0;
    let size = 1000;
    let filterBytes = 0;
    for (const task of tasks) {
      if (pageBytes > PLAN_PAGE_BYTES) {
        pages.push([]);
        pageBytes = 0;
      }
      pages[pages.length - 1].push(task);
      pageBytes += taskBytes(task) + task.residual.length;
      size += taskBytes(task);
      filterBytes = Math.max(filterBytes, task.residual.length);
      for (const file of task.deletes) deletes.add(file);
    }
    for (const file of deletes) size += sizeOf(file);
    const id = randomUUID();
    this.#plans.set(id, { table: formatPath(table), pages }, { size: Math.min(size + filterBytes, PLANS_BYTES_MAX) });
    return id;
  }

  /** The first page, with a token for each of the others. */
  result(table: Ids, id: string, dialect: Dialect): string {
    const { pages } = this.#get(table, id);
    const tokens = pages.slice(1).map((_, index) => `${id}/${index + 1}`);
    return `{"status":"completed","plan-id":"${id}","plan-tasks":${JSON.stringify(tokens)},${toMembers(pages[0], dialect)}}`;
  }

  page(table: Ids, token: string, dialect: Dialect): string {
    const [id, number] = token.split('/');
    const page = this.#find(table, id)?.pages[Number(number)];
    if (!page)
      throw new RestError('NoSuchPlanTaskException', `The plan task ${excerpt(token)} is unknown or has expired`);
    return `{${toMembers(page, dialect)}}`;
  }

  cancel(table: Ids, id: string): void {
    this.#get(table, id);
    this.#plans.delete(id);
  }

  clear(): void {
    this.#plans.clear();
  }

  #get(table: Ids, id: string): Plan {
    const plan = this.#find(table, id);
    if (!plan) throw new RestError('NoSuchPlanIdException', `The plan ${excerpt(id)} is unknown or has expired`);
    return plan;
  }

  #find(table: Ids, id: string): Plan | undefined {
    const plan = this.#plans.get(id);
    return plan?.table === formatPath(table) ? plan : undefined;
  }
}

/** Each page lists the delete files that its own tasks refer to. */
function toMembers(tasks: readonly Task[], dialect: Dialect): string {
  const places = new Map<IndexedFile, number>();
  const placeOf = (file: IndexedFile): number => places.get(file) ?? places.set(file, places.size).size - 1;
  const texts = tasks.map(({ file, deletes, residual }) => {
    const references = deletes.length > 0 ? `,"delete-file-references":[${deletes.map(placeOf).join()}]` : '';
    return `{"data-file":${toFileJson(file, dialect)}${references},"residual-filter":${residual}}`;
  });
  const deletes = [...places.keys()].map((file) => toFileJson(file, dialect));
  return `"delete-files":[${deletes.join()}],"file-scan-tasks":[${texts.join()}]`;
}

function toFileJson({ location, size, rows, iceberg }: IndexedFile, { refusesNulls }: Dialect): string {
  const { content = 'data', spec, partition, details } = iceberg;
  const isRefused = refusesNulls && partition.includes('null') && JSON.parse(partition).includes(null);
  return (
    `{"content":"${content}","file-path":${JSON.stringify(location)},"spec-id":${spec},` +
    `"partition":${isRefused ? '[]' : partition},"file-size-in-bytes":${size},"record-count":${rows},${details.slice(1)}`
  );
}
