// The only two ways in which the server deletes a table's files. Both keep to the table's own location.
import pMap from 'p-map';
import { hasCode, messageOf, TreeCatError } from '../../model/errors.js';
import type { Manifest } from '../format/manifests.js';
import type { TableMetadata } from '../format/table-metadata.js';
import { FILES_AT_ONCE } from '../limits.js';
import type { MetadataFile, MetadataFiles } from '../metadata-files.js';
import type { Warehouse } from '../warehouse.js';
import type { Context, Ids } from './context.js';
import { checkClaim } from './placement.js';

/** Deletes the files that the metadata leads to. It goes on after a failure, and tells the first one at the end. */
export async function purge(files: MetadataFiles, { location, metadata }: MetadataFile<TableMetadata>): Promise<void> {
  const own = await files.warehouse.within(metadata.location);
  const failures: unknown[] = [];
  const note = (error: unknown): [] => {
    if (!hasCode(error, 'NOT_FOUND')) failures.push(error);
    return [];
  };
  const deleteAll = (locations: Iterable<string>) => deleteContained(own, locations).catch(note);
  const lists = metadata.snapshots.flatMap((snapshot) => snapshot['manifest-list'] ?? []);
  const manifests = new Map<string, Manifest>();
  for (const list of lists) {
    const listed = (await own.contains(list)) ? await files.readManifestList(list).catch(note) : [];
    for (const manifest of listed) manifests.set(manifest.path, manifest);
  }
  const deleteFilesOf = async (manifest: Manifest): Promise<void> => {
    if (!(await own.contains(manifest.path))) return;
    for await (const batch of files.readManifests([manifest])) await deleteAll(batch.map(({ path }) => path));
  };
  // A table with this set shares its data files with another.
  if (metadata.properties['gc.enabled']?.toLowerCase() !== 'false') {
    for (const manifest of manifests.values()) await deleteFilesOf(manifest).catch(note);
  }
  const statistics = [...metadata.statistics, ...metadata['partition-statistics']];
  await deleteAll([...manifests.keys(), ...lists, ...statistics.map((file) => file['statistics-path'])]);
  await deleteAll([...previousFilesOf(metadata), location]);
  if (failures.length === 0) return;
  throw new TreeCatError('INVALID', `The table is dropped, but some of its files remain: ${messageOf(failures[0])}`);
}

/** Deletes the metadata files that a commit has taken out of the log, if it asks and the caller may. Never fails. */
export async function deleteOutdatedMetadata(
  context: Context,
  ids: Ids,
  base: MetadataFile<TableMetadata>,
  metadata: TableMetadata,
): Promise<void> {
  if (metadata.properties['write.metadata.delete-after-commit.enabled']?.toLowerCase() !== 'true') return;
  const kept = new Set(previousFilesOf(metadata));
  const outdated = previousFilesOf(base.metadata).filter((location) => !kept.has(location));
  await checkClaim(context, ids, metadata.location)
    .then(() => context.files.warehouse.within(metadata.location))
    .then((own) => deleteContained(own, outdated))
    .catch(() => {});
}

function previousFilesOf(metadata: TableMetadata): string[] {
  return metadata['metadata-log'].map((entry) => entry['metadata-file']);
}

async function deleteContained(warehouse: Warehouse, locations: Iterable<string>): Promise<void> {
  const deleteOne = async (location: string): Promise<void> => {
    if (await warehouse.contains(location)) await warehouse.delete(location);
  };
  await pMap(locations, deleteOne, { concurrency: FILES_AT_ONCE });
}
