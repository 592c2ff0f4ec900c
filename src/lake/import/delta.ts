import { excerpt, invalid, messageOf, TreeCatError } from '../../model/errors.js';
import type { Document } from '../../model/writes.js';
import { percentDecode } from '../partitions.js';
import { type Column, checkSchema, findColumn, unknownColumn } from '../schema.js';
import { normalizeLocation } from '../store/index.js';
import type { DeltaLog } from './delta-log.js';
import type { Source, SourceFile } from './source.js';

const READER_VERSION_MAX = 3;

/** Features that leave the rows as plain Parquet readers see them, or that are refused only where they are in use. */
const READABLE_FEATURES = new Set([
  'columnMapping',
  'deletionVectors',
  'timestampNtz',
  'typeWidening',
  'typeWidening-preview',
  'v2Checkpoint',
  'vacuumProtocolCheck',
  'variantType',
  'variantType-preview',
]);

/** Replays the log. Its statistics are cut and rounded by their writers, so the import reads footers instead. */
export async function readDelta(location: string, log: DeltaLog): Promise<Source> {
  const refuse = (reason: string) => invalid(`cannot import the Delta table ${excerpt(location)}: ${reason}`);
  try {
    const { protocol, metadata, files } = await replay(location, log);
    if (!protocol || !metadata) throw refuse('its log has no protocol or no metadata');
    const feature = unsupportedFeature(protocol, metadata, files);
    if (feature) throw refuse(`it uses ${feature}, and would give wrong rows without that`);
    const schema = checkSchema(JSON.parse(metadata.schemaString).fields.map(toColumn));
    const partitionColumns = (metadata.partitionColumns ?? []).map((name: string) => {
      const column = findColumn(schema, name);
      if (!column) throw unknownColumn(schema, name);
      return column;
    });
    return { format: 'delta', files: files.map(({ file }) => file), partitionColumns, schema, misfits: new Map() };
  } catch (error) {
    throw error instanceof TreeCatError ? error : refuse(`its log is damaged (${messageOf(error)})`);
  }
}

interface Snapshot {
  protocol?: Document;
  metadata?: Document;
  files: { file: SourceFile; hasDeletions: boolean }[];
}

async function replay(location: string, log: DeltaLog): Promise<Snapshot> {
  const snapshot: Snapshot = { files: [] };
  const files = new Map<string, Snapshot['files'][number]>();
  for await (const actions of log.actions()) {
    // One commit may remove a file and add it again, in either order, with another deletion vector.
    for (const { remove } of actions) if (remove) files.delete(fileLocation(location, remove.path));
    for (const { add, protocol, metaData } of actions) {
      if (protocol) snapshot.protocol = protocol;
      if (metaData) snapshot.metadata = metaData;
      if (!add) continue;
      const file = toFile(location, add);
      files.set(file.location, { file, hasDeletions: Boolean(add.deletionVector?.storageType) });
    }
  }
  return { ...snapshot, files: [...files.values()] };
}

function toFile(table: string, add: Document): SourceFile {
  const values = Object.entries<string | null>(add.partitionValues ?? {});
  return {
    location: fileLocation(table, add.path),
    size: Number(add.size),
    etag: Number(add.modificationTime).toString(36),
    // To Delta, empty text is a null partition value of any type.
    partition: Object.fromEntries(values.map(([column, text]) => [column, text || null])),
  };
}

/** The log holds URIs: mostly relative ones, and absolute ones in a shallow clone. */
function fileLocation(table: string, uri: string): string {
  const path = percentDecode(uri);
  return /^(?:[a-z][a-z\d+.-]*:)?\//i.test(uri) ? normalizeLocation(path) : `${table}/${path}`;
}

function unsupportedFeature(protocol: Document, metadata: Document, files: Snapshot['files']): string | undefined {
  if (protocol.minReaderVersion > READER_VERSION_MAX) return `reader version ${protocol.minReaderVersion}`;
  const features: string[] = protocol.readerFeatures ?? [];
  const unknown = features.find((feature) => !READABLE_FEATURES.has(feature));
  if (unknown) return `the table feature ${excerpt(unknown)}`;
  if (files.some(({ hasDeletions }) => hasDeletions)) return 'deletion vectors (deletionVectors)';
  if ((metadata.configuration?.['delta.columnMapping.mode'] ?? 'none') !== 'none')
    return 'column mapping (columnMapping)';
  // Under a collation, text does not compare by its bytes.
  return metadata.schemaString.includes('"__COLLATIONS"') ? 'collations' : undefined;
}

function toColumn({ name, type }: Document): Column {
  if (typeof type === 'string') return { name, type: type === 'timestamp' ? 'timestamptz' : type };
  switch (type.type) {
    case 'array':
      return { name, type: 'list', fields: [toColumn({ name: 'element', type: type.elementType })] };
    case 'map': {
      const fields = [toColumn({ name: 'key', type: type.keyType }), toColumn({ name: 'value', type: type.valueType })];
      return { name, type: 'map', fields };
    }
    default:
      return { name, type: type.type, fields: type.fields?.map(toColumn) };
  }
}
