import { excerpt, invalid } from '../../model/errors.js';
import { relativeLocation } from '../layout.js';
import { describeObject } from '../parquet/describe.js';
import { areValuesOf, hiveDirectories, inferPartitionType } from '../partitions.js';
import { type Column, findColumn, type Schema, unknownColumn } from '../schema.js';
import { type StoredObject, storeOf } from '../store/index.js';
import { kindOf, parseType } from '../types.js';
import type { Source, SourceFile } from './source.js';

/** Formats whose directories also hold files that are no longer part of the table. */
const OTHER_FORMATS: readonly [name: string, mark: RegExp][] = [
  ['an Iceberg table (import its metadata.json instead)', /(?:^|\/)metadata\/[^/]*\.metadata\.json(?:\.gz)?$/],
  ['a Hudi table', /(?:^|\/)\.hoodie\//],
  ['a Delta Lake table in a subdirectory', /\/_delta_log\//],
  ['a Hive transactional table', /(?:^|\/)(?:delete_)?delta_\d{7}_\d{7}(?:_\d+)?\//],
];

export interface TypeHints {
  /** The caller's, which must fit. */
  given: Readonly<Record<string, string>>;
  /** The table's from an earlier import, which are kept while they fit. */
  earlier: Schema;
}

/** Lists a directory of Parquet files. Its `column=value` subdirectories are the partitions. */
export async function readDirectory(location: string, hints: TypeHints): Promise<Source> {
  const listed: { object: StoredObject; directories: [string, string | null][]; layout: string }[] = [];
  const countByLayout = new Map<string, number>();
  for await (const object of storeOf(location).list(location, isBookkeeping)) {
    const relative = relativeLocation(location, object.location) ?? '';
    const [format] = OTHER_FORMATS.find(([, mark]) => mark.test(relative)) ?? [];
    if (format)
      throw invalid(`${excerpt(location)} holds ${format}, whose files would give wrong rows as plain Parquet`);
    const directories = hiveDirectories(relative);
    const layout = JSON.stringify(directories.map(([column]) => column));
    countByLayout.set(layout, (countByLayout.get(layout) ?? 0) + 1);
    listed.push({ object, directories, layout });
  }
  const [commonest] = [...countByLayout].sort(
    ([a, aCount], [b, bCount]) => bCount - aCount || b.length - a.length,
  )[0] ?? ['[]'];
  const files: SourceFile[] = [];
  const misfits = new Map<string, string>();
  for (const { object, directories, layout } of listed.sort((a, b) =>
    a.object.location < b.object.location ? -1 : 1,
  )) {
    if (layout === commonest) files.push({ ...object, partition: Object.fromEntries(directories) });
    else misfits.set(object.location, `it is partitioned by ${layout}, but most files are by ${commonest}`);
  }
  const partitionColumns = await typePartitionColumns(JSON.parse(commonest), files, hints);
  return { format: 'parquet', files, partitionColumns, schema: undefined, misfits };
}

/** What Hadoop, Spark and S3 tools leave beside the data. The logs of other formats are let through, to be refused. */
function isBookkeeping(name: string): boolean {
  if (name === '.hoodie' || name === '_delta_log') return false;
  return /^\.|^_[^=]*$|\.crc$|_\$folder\$$|\._COPYING_$/.test(name);
}

async function typePartitionColumns(
  names: string[],
  files: SourceFile[],
  { given, earlier }: TypeHints,
): Promise<Column[]> {
  const columns = names.map((name) => ({ name, type: 'string' }));
  const unknown = Object.keys(given).find((name) => !names.includes(name));
  if (unknown !== undefined && files.length > 0)
    throw unknownColumn(columns, unknown, ' (among the partition columns)');
  // Some writers also store the partition columns in the files, with their true types.
  const isAnyNew = names.some((name) => !findColumn(earlier, name));
  const sample = isAnyNew ? await describeObject(files[0]).catch(() => undefined) : undefined;
  return names.map((name) => {
    if (Object.hasOwn(given, name)) return { name, type: parseType(given[name]) };
    const texts = new Set(files.map(({ partition }) => partition[name]).filter((text) => typeof text === 'string'));
    const known = [earlier, sample?.schema ?? []].map((schema) => findColumn(schema, name)?.type);
    const fitting = known.find((type) => type && kindOf(type) !== 'opaque' && areValuesOf(type, texts));
    return { name, type: fitting ?? inferPartitionType(texts) };
  });
}
