import type { Reader } from '../../lake/layout.js';
import { normalizeLocation } from '../../lake/store/index.js';
import { excerpt, TreeCatError } from '../../model/errors.js';
import { formatPath } from '../../model/path.js';
import type { TableMetadata } from '../format/table-metadata.js';
import type { ViewMetadata } from '../format/view-metadata.js';
import { metadataDirectory } from '../metadata-files.js';
import { isNamedFor, isUnder, newLocation } from '../warehouse.js';
import type { Context, Ids } from './context.js';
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

/** For a place to write to. */
async function checkPlace(context: Context, ids: Ids, location: string): Promise<void> {
  const rest = await belowNamespace(context, ids, location);
  if (rest === undefined || !isNamedFor(rest.split('/')[0], ids[ids.length - 1]))
    checkGrant(context, ids, location, rest);
}

/**
 * For taking over or deleting the files at a place. Whoever may write a table's object can point it at any metadata,
 * and a renamed table keeps its directory, so neither shows whose the files are.
 */
export async function checkClaim(context: Context, ids: Ids, location: string): Promise<void> {
  checkGrant(context, ids, location, await belowNamespace(context, ids, location));
}

/** `rest` is what `belowNamespace` gave for the location. */
function checkGrant(context: Context, ids: Ids, location: string, rest: string | undefined): void {
  const needed = rest === undefined ? [] : ids.slice(0, -1);
  if (context.mayWrite(needed)) return;
  const message = `the location ${excerpt(location, 1024)} takes a token that may write ${formatPath(needed)}`;
  throw new TreeCatError('PERMISSION_DENIED', message);
}

/** The rest of a location, if it lies under the directory of the table's namespace. */
async function belowNamespace({ files, mayWrite }: Context, ids: Ids, location: string): Promise<string | undefined> {
  const place = await files.warehouse.check(location);
  // An import has no warehouse, and needs none.
  if (mayWrite([])) return undefined;
  const directory = normalizeLocation(files.warehouse.directoryOf(ids.slice(0, -1)));
  return isUnder(place, directory) ? place.slice(directory.length + 1) : undefined;
}
