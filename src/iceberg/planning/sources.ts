// The two places that a plan gets its files from. Both give the same ones.
import { ALWAYS, type Condition, join } from '../../lake/filter/condition.js';
import { toPathQuery } from '../../lake/filter/translate.js';
import type { Reader } from '../../lake/layout.js';
import { TreeCatError } from '../../model/errors.js';
import { KiB } from '../../model/limits.js';
import { formatPath } from '../../model/path.js';
import type { Document } from '../../model/writes.js';
import type { ContentFile, Manifest, Metric } from '../format/manifests.js';
import type { Snapshot } from '../format/table-metadata.js';
import type { Layout } from '../indexing/layout.js';
import { type IndexedFile, toIndexedFile } from '../indexing/leaves.js';
import { manifestStats } from '../indexing/statistics.js';
import type { IndexState } from '../indexing/table-value.js';
import { type Long, toJson } from '../json.js';
import { PLAN_BYTES_MAX } from '../limits.js';
import type { MetadataFiles } from '../metadata-files.js';
import { scopesOf } from './deletes.js';
import { mayMatch } from './match.js';

/** Beyond this, naming the scopes costs more than fetching all the delete files. */
const SCOPES_LENGTH_MAX = 128 * KiB;
/** Well inside the brackets that a path query may have. */
const NESTING_MAX = 64;

const DATA_FIELDS = [
  'location',
  'size',
  'rows',
  'iceberg.spec',
  'iceberg.partition',
  'iceberg.sequence',
  'iceberg.details',
];

export interface PlannedFiles {
  data: IndexedFile[];
  /** All that apply to those, and maybe more. */
  deletes: IndexedFile[];
}

export async function filesFromIndex(
  reader: Reader,
  table: readonly string[],
  { levels, delete_files }: IndexState,
  condition: Condition,
): Promise<PlannedFiles> {
  const metered = newMeter();
  const fetch = async (text: string, options: { params?: Document; fields?: string[] }): Promise<IndexedFile[]> => {
    const files: IndexedFile[] = [];
    for await (const batch of reader.query(text, options).batches()) {
      for (const { value } of batch) files.push(metered(value as IndexedFile));
    }
    return files;
  };
  const schema = levels.filter((level) => level.is_column);
  const definition = { location: '', schema, partition_columns: levels.map(({ name }) => name) };
  const { query, params } = toPathQuery(table, definition, withinDepth(condition, NESTING_MAX));
  const data = await fetch(query, { params, fields: DATA_FIELDS });
  if (delete_files === 0 || data.length === 0) return { data, deletes: [] };
  const scopes = [...new Set(data.flatMap(scopesOf))];
  const isNarrow = scopes.reduce((length, scope) => length + scope.length + 16, 0) <= SCOPES_LENGTH_MAX;
  const text = `${formatPath(table)}/[obj_type = 'delete_file'${isNarrow ? ' and iceberg.scope in $scopes' : ''}]`;
  return { data, deletes: await fetch(text, isNarrow ? { params: { scopes } } : {}) };
}

function withinDepth(condition: Condition, depth: number): Condition {
  if ('column' in condition) return condition;
  return depth === 0
    ? ALWAYS
    : join(
        condition.kind,
        condition.operands.map((operand) => withinDepth(operand, depth - 1)),
      );
}

export interface ManifestScan {
  manifestList: string | undefined;
  /** Makes the scan one of the files that these snapshots added. */
  appends: readonly Snapshot[] | undefined;
  layout: Layout;
  condition: Condition;
  /** The fields whose metrics the client wants. */
  statsFieldIds: readonly number[];
}

export async function filesFromManifests(files: MetadataFiles, scan: ManifestScan): Promise<PlannedFiles> {
  const { manifestList, appends, layout, condition, statsFieldIds } = scan;
  const metered = newMeter();
  const planned: PlannedFiles = { data: [], deletes: [] };
  const appendIds = new Set<Long | undefined>(appends?.map((append) => append['snapshot-id']));
  const manifests = appends ? await manifestsAddedBy(files, appends) : await files.readManifestList(manifestList);
  const kept = manifests.filter(
    (manifest) => manifest.holdsDeletes || mayMatch(condition, manifestStats(layout, manifest)),
  );
  for await (const batch of files.readManifests(kept)) {
    for (const file of appends ? batch.filter(({ addedBy }) => appendIds.has(addedBy)) : batch) {
      const { stats, ...indexed } = toIndexedFile(layout, file);
      if (stats && !mayMatch(condition, stats)) continue;
      if (stats && statsFieldIds.length > 0)
        indexed.iceberg.details = toJson({ ...file.details, ...metricsOf(file, statsFieldIds) });
      (stats ? planned.data : planned.deletes).push(metered(indexed));
    }
  }
  return planned;
}

async function manifestsAddedBy(files: MetadataFiles, snapshots: readonly Snapshot[]): Promise<Manifest[]> {
  const byPath = new Map<string, Manifest>();
  for (const { 'snapshot-id': id, 'manifest-list': list } of snapshots) {
    for (const manifest of await files.readManifestList(list)) {
      if ((manifest.snapshotId ?? id) === id) byPath.set(manifest.path, manifest);
    }
  }
  return [...byPath.values()];
}

function metricsOf(file: ContentFile, ids: readonly number[]): Document {
  const pick = (metric: Metric<unknown>) => {
    const keys = ids.filter((id) => metric.has(id));
    const values = keys.map((id) => metric.get(id));
    return {
      keys,
      values: values.map((value) => (Buffer.isBuffer(value) ? value.toString('hex').toUpperCase() : value)),
    };
  };
  return {
    'column-sizes': pick(file.sizes),
    'value-counts': pick(file.values),
    'null-value-counts': pick(file.nulls),
    'nan-value-counts': pick(file.nans),
    'lower-bounds': pick(file.lower),
    'upper-bounds': pick(file.upper),
  };
}

/** Roughly what a file takes, in memory and in a reply. */
export function sizeOf({ location, iceberg }: IndexedFile): number {
  return 200 + location.length + iceberg.partition.length + iceberg.details.length;
}

/** Passes files through, until they are too many for one plan. */
function newMeter(): (file: IndexedFile) => IndexedFile {
  let bytes = 0;
  return (file) => {
    bytes += sizeOf(file);
    checkPlanSize(bytes);
    return file;
  };
}

export function checkPlanSize(bytes: number): void {
  if (bytes <= PLAN_BYTES_MAX) return;
  throw new TreeCatError(
    'LIMIT',
    `The plan is over the limit of ${PLAN_BYTES_MAX} bytes; let the client plan this scan`,
  );
}
