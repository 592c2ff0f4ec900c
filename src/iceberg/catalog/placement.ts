import type { Reader } from '../../lake/layout.js';
import { normalizeLocation } from '../../lake/store/index.js';
import { excerpt, TreeCatError } from '../../model/errors.js';
import { formatPath } from '../../model/path.js';
import type { TableMetadata } from '../format/table-metadata.js';
import type { ViewMetadata } from '../format/view-metadata.js';
import { metadataDirectory } from '../metadata-files.js';
import { isNamedFor, isUnder, newLocation } from '../warehouse.js';
import { type Context, type Ids, nameOf } from './context.js';
import { readProperties } from './namespaces.js';
import { find, taken } from './objects.js';

type Metadata = TableMetadata | ViewMetadata;

/** Checks that a table or view can be made at `ids`, and gives the location that it gets unless it names one. */
export async function placeNew({ files }: Context, reader: Reader, kind: 'Table' | 'View', ids: Ids): Promise<string> {
  const namespace = ids.slice(0, -1);
  const [properties, found] = await Promise.all([readProperties(reader, namespace), find(reader, ids)]);
  if (found) throw taken(kind, ids, found);
  return newLocation(properties.location ?? files.warehouse.directoryOf(namespace), ids[ids.length - 1]);
}

/**
 * Checks the places that `metadata` names for its files, where they differ from those of `base`. `fresh` is a location
 * that the server has just made up, and that so holds nobody's files.
 */
export async function checkPlaces(
  context: Context,
  ids: Ids,
  metadata: Metadata,
  { base, fresh }: { base?: Metadata | undefined; fresh?: string } = {},
): Promise<void> {
  const placesOf = (of: Metadata | undefined): string[] => (of ? [of.location, metadataDirectory(of)] : []);
  for (const location of placesOf(metadata)) {
    if (fresh !== undefined && isUnder(location, fresh)) await context.files.warehouse.check(location);
    else if (!placesOf(base).includes(location)) await checkPlace(context, ids, location);
  }
}

/** A caller who may not write everywhere could otherwise take over another's files, and then purge them. */
export async function checkPlace({ files, mayWrite }: Context, ids: Ids, location: string): Promise<void> {
  const place = await files.warehouse.check(location);
  if (mayWrite([])) return;
  const namespace = ids.slice(0, -1);
  const directory = normalizeLocation(files.warehouse.directoryOf(namespace));
  const [child] = place.slice(directory.length + 1).split('/');
  const isInside = isUnder(place, directory);
  if (isInside && (mayWrite(namespace) || isNamedFor(child, ids[ids.length - 1]))) return;
  const reason = isInside
    ? `is not in a directory of ${nameOf(ids)}, which takes a token that may write ${formatPath(namespace)}`
    : `is not under ${directory}, which takes a token that may write /`;
  throw new TreeCatError('PERMISSION_DENIED', `the location ${excerpt(location, 1024)} ${reason}`);
}
