import { randomUUID } from 'node:crypto';
import type { Catalog, CommitOptions, CommitResult } from '../model/catalog.js';
import { hasCode } from '../model/errors.js';

/**
 * The result of the commit that was made under an id, if one was. A repeated id gets the first result whatever the
 * writes, and these ones fail if it is new. Any other refusal comes before the id is looked for, and is thrown.
 */
export async function findCommit(
  catalog: Catalog,
  writable: readonly string[],
  options: CommitOptions & { commitId: string },
): Promise<CommitResult | undefined> {
  try {
    return await catalog.commit([{ op: 'remove', path: [...writable, randomUUID()] }], options);
  } catch (error) {
    if (hasCode(error, 'NOT_FOUND') || hasCode(error, 'INVALID')) return undefined;
    throw error;
  }
}
