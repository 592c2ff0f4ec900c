import { existsSync, statSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { pMapIterable } from 'p-map';
import type { Catalog } from '../../model/catalog.js';
import { excerpt, hasCode, invalid, TreeCatError } from '../../model/errors.js';
import { formatPath, type Path, parsePath } from '../../model/path.js';
import { planFiles } from '../files.js';
import { relativeLocation, type Totals } from '../layout.js';
import { describeObject, FOOTERS_AT_ONCE } from '../parquet/describe.js';
import { percentDecode } from '../partitions.js';
import { evolveSchema } from '../schema.js';
import { normalizeLocation } from '../store/index.js';
import { getTable, type TableDefinition } from '../tables.js';
import { readDelta } from './delta.js';
import { DeltaLog } from './delta-log.js';
import { readDirectory } from './directory.js';
import { ImportWriter } from './import-writer.js';
import type { Source, SourceFile } from './source.js';

export interface ImportOptions {
  /** Told how many of the footers that need reading have been read. */
  onProgress?: ((progress: { done: number; total: number }) => void) | undefined;
  /** Types for the partition columns of a directory, in place of the inferred ones. */
  partitionTypes?: Readonly<Record<string, string>> | undefined;
  /** Stops the import, which then throws the signal's reason. What it has committed stays. */
  signal?: AbortSignal | undefined;
}

/** Counts of files, and the table's totals afterwards. A file that was written anew counts as removed and added. */
export interface ImportSummary extends Totals {
  format: 'parquet' | 'delta';
  added: number;
  removed: number;
  unchanged: number;
  /** Of the last commit. Undefined where the table was up to date. */
  vid: number | undefined;
}

/** A table as an earlier import, and the commits since, have left it. */
interface Existing {
  table: TableDefinition;
  /** By location. */
  files: Map<string, { size: number; etag?: string }>;
}

const FAILURES_NAMED_MAX = 10;

/** Makes a table of a Parquet directory or a Delta Lake table, or brings up to date one that was made so. */
export async function importTable(
  catalog: Catalog,
  from: string,
  table: Path,
  options: ImportOptions = {},
): Promise<ImportSummary> {
  const location = locate(from);
  const ids = parsePath(table);
  const existing = await readExisting(catalog, ids, location);
  const source = await readSource(location, existing, options);
  const { fresh, stale, isRebuilt } = compare(location, source, existing);
  const writer = new ImportWriter(catalog, { ids, location, source, table: existing?.table, stale, isRebuilt });
  const failures = [...source.misfits]
    .filter(([file]) => !isAppended(existing, file))
    .map(([file, reason]) => `${file}: ${reason}`)
    .concat(await addFiles(writer, fresh, options));
  // A directory's good files are of use without the rest, but part of a Delta snapshot is no version of that table.
  const hasTable = writer.added > 0 || (existing !== undefined && !isRebuilt);
  if (failures.length === 0 || (source.format === 'parquet' && hasTable)) await writer.finish();
  if (failures.length > 0) throw failureReport(failures, source);
  const { rows, bytes, files } = await getTable(catalog, ids, { at: writer.vid });
  const counts = { added: fresh.length, removed: stale.size, unchanged: source.files.length - fresh.length };
  return { format: source.format, ...counts, rows, bytes, files, vid: writer.vid };
}

function isAppended(existing: Existing | undefined, location: string): boolean {
  const known = existing?.files.get(location);
  return known !== undefined && known.etag === undefined;
}

/** Some tools escape the path of a `file:` URL and others do not, so what exists decides. */
function locate(from: string): string {
  const location = normalizeLocation(from);
  return /^file:/i.test(from) && !existsSync(location) ? percentDecode(location) : location;
}

async function readExisting(catalog: Catalog, ids: readonly string[], location: string): Promise<Existing | undefined> {
  const plan = await planFiles(catalog, ids).catch((error) =>
    hasCode(error, 'NOT_FOUND') ? undefined : Promise.reject(error),
  );
  if (!plan) return undefined;
  if (plan.table.location.replace(/(?<=.)\/+$/, '') !== location) {
    const other = excerpt(plan.table.location, 1024);
    throw new TreeCatError(
      'ALREADY_EXISTS',
      `the table ${excerpt(formatPath(ids))} exists, with the location ${other}`,
    );
  }
  const files: Existing['files'] = new Map();
  for await (const batch of catalog
    .query(plan.query, { at: plan.at, fields: ['location', 'size', 'etag'] })
    .batches()) {
    for (const { value } of batch) files.set(value.location, { size: value.size, etag: value.etag });
  }
  return { table: plan.table, files };
}

async function readSource(location: string, existing: Existing | undefined, options: ImportOptions): Promise<Source> {
  if (location.startsWith('/') && statSync(location, { throwIfNoEntry: false })?.isFile()) {
    throw invalid(`${excerpt(location, 1024)} is not a directory; import the one that holds it`);
  }
  const log = await DeltaLog.find(location);
  if (log && options.partitionTypes) throw invalid('a Delta Lake table states its own partition types');
  if (log) return readDelta(location, log);
  const source = await readDirectory(location, {
    given: options.partitionTypes ?? {},
    earlier: existing?.table.schema ?? [],
  });
  // A mistyped path or a missing mount must not empty the table.
  if (source.files.length === 0)
    throw new TreeCatError('NOT_FOUND', `found no data files under ${excerpt(location, 1024)}`);
  return source;
}

/** Which files to read, which locations to take out, and whether the table has to be made anew. */
function compare(
  location: string,
  source: Source,
  existing: Existing | undefined,
): { fresh: SourceFile[]; stale: Set<string>; isRebuilt: boolean } {
  if (!existing) return { fresh: source.files, stale: new Set(), isRebuilt: false };
  // Files that were appended from elsewhere, or outside the layout, are none of the import's business.
  const own = [...existing.files].filter(
    ([file, { etag }]) =>
      etag !== undefined || (relativeLocation(location, file) !== undefined && !source.misfits.has(file)),
  );
  const stale = new Set(own.map(([file]) => file));
  const isUnchanged = ({ location: file, size, etag }: SourceFile): boolean => {
    const known = existing.files.get(file);
    return known?.size === size && known.etag === etag;
  };
  const unchanged = source.files.filter(isUnchanged);
  // Making the table anew would lose what its appenders said of their files.
  const hasAppended = [...existing.files.values()].some(({ etag }) => etag === undefined);
  const isRewritten = source.format === 'parquet' && unchanged.length === 0 && stale.size > 0 && !hasAppended;
  if (isRewritten || !canEvolve(existing.table, source)) {
    if (!hasAppended) return { fresh: source.files, stale, isRebuilt: true };
    const advice = 'and the table has files that were not imported; remove it first, or import to another path';
    throw invalid(`the partitions or types under ${excerpt(location)} are not the table's, ${advice}`);
  }
  const fresh = source.files.filter((file) => !isUnchanged(file));
  for (const file of unchanged) stale.delete(file.location);
  for (const file of fresh) if (existing.files.has(file.location)) stale.add(file.location);
  return { fresh, stale, isRebuilt: false };
}

function canEvolve(table: TableDefinition, { partitionColumns, schema }: Source): boolean {
  const types = table.partitionColumns.map((name) => [name, table.schema.find((column) => column.name === name)?.type]);
  if (
    !isDeepStrictEqual(
      types,
      partitionColumns.map(({ name, type }) => [name, type]),
    )
  )
    return false;
  try {
    if (schema) evolveSchema(table.schema, schema, new Set());
    return true;
  } catch (error) {
    if (hasCode(error, 'INVALID')) return false;
    throw error;
  }
}

/** Returns a message for each file that is at fault. */
async function addFiles(
  writer: ImportWriter,
  files: SourceFile[],
  { onProgress, signal }: ImportOptions,
): Promise<string[]> {
  const failures: string[] = [];
  const noteFailure = (error: unknown): undefined => {
    if (!hasCode(error, 'INVALID') && !hasCode(error, 'NOT_FOUND') && !hasCode(error, 'PERMISSION_DENIED')) throw error;
    failures.push(error.message);
  };
  const describe = (file: SourceFile) => describeObject(file).then((facts) => ({ ...file, ...facts }), noteFailure);
  let done = 0;
  onProgress?.({ done, total: files.length });
  for await (const file of pMapIterable(files, describe, { concurrency: FOOTERS_AT_ONCE })) {
    signal?.throwIfAborted();
    try {
      if (file) writer.add(file);
    } catch (error) {
      noteFailure(error);
    }
    await writer.commitIfFull();
    onProgress?.({ done: ++done, total: files.length });
  }
  return failures;
}

function failureReport(failures: string[], { format }: Source): TreeCatError {
  const count = failures.length === 1 ? '1 file' : `${failures.length} files`;
  const advice =
    format === 'parquet'
      ? 'The others are in the table. Mend or remove these, and run it again'
      : 'The table is not up to date';
  const lines = failures.sort().slice(0, FAILURES_NAMED_MAX);
  if (failures.length > lines.length) lines.push(`and ${failures.length - lines.length} more`);
  return invalid(`${count} could not be imported. ${advice}:\n  ${lines.join('\n  ')}`);
}
