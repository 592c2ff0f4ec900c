import { AFTER_ALL_IDS, type ByteString } from '../model/byte-string.js';
import { ByteWriter, copyOf } from '../model/bytes.js';
import { idOf, siblingPrefix } from './keys.js';
import { type Pack, readPack, writePack } from './leaf-pack.js';
import type { Mutation, Store } from './store.js';

/** A leaf's key in two parts. Only leaves with the same prefix can share a pack. */
export interface LeafName {
  prefix: ByteString;
  id: ByteString;
}

interface StoredPack extends Pack {
  key: ByteString;
}

export function leafName(leaf: ByteString): LeafName {
  return { prefix: siblingPrefix(leaf), id: idOf(leaf) };
}

/** Finds leaves' values in the LeafObjectStore, be they packed or not. */
export class LeafStore {
  readonly #store: Store;
  /** A caller that reads leaf by leaf tends to go on to a neighbour. */
  #recent: { prefix: ByteString; pack: Pack } | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  get(leaf: ByteString): Buffer | undefined {
    const { prefix, id } = leafName(leaf);
    const recent = this.#recent?.prefix === prefix ? valueIn(this.#recent.pack, id) : undefined;
    if (recent) return recent;
    const pack = this.#packFor(leaf);
    this.#recent = pack && pack.ids.length > 1 ? { prefix, pack } : undefined;
    return pack && valueIn(pack, id);
  }

  getMany(names: readonly LeafName[]): (Buffer | undefined)[] {
    const values: (Buffer | undefined)[] = new Array(names.length).fill(undefined);
    const indexesByPrefix = new Map<ByteString, number[]>();
    for (let index = 0; index < names.length; index++) {
      const { prefix } = names[index];
      if (!indexesByPrefix.get(prefix)?.push(index)) indexesByPrefix.set(prefix, [index]);
    }
    // A leaf that is alone here was mostly added alone, and those are found without a seek, all in one call.
    const lone = [...indexesByPrefix.values()].filter((indexes) => indexes.length === 1).flat();
    const keys = lone.map((index) => names[index].prefix + names[index].id);
    for (const [place, row] of (lone.length > 0 ? this.#store.getMany('leaves', keys) : []).entries()) {
      if (row) values[lone[place]] = valueIn(readPack(keys[place], row), names[lone[place]].id);
    }
    for (const indexes of indexesByPrefix.values()) {
      if (!values[indexes[0]]) this.#readSiblings(names, indexes, values);
    }
    return values;
  }

  /** The writes that delete these leaves' values. No other such batch may be under way. */
  deletionOf(leaves: readonly ByteString[]): Mutation[] {
    const doomed = new Set(leaves);
    const batch: Mutation[] = [];
    for (const leaf of doomed) {
      const pack = this.#packFor(leaf);
      if (!pack?.ids.includes(idOf(leaf))) continue;
      const prefix = siblingPrefix(leaf);
      const isKept = pack.ids.map((id) => !doomed.delete(prefix + id));
      const ids = pack.ids.filter((_, index) => isKept[index]);
      const rest = new ByteWriter();
      writePack(rest, { ids, values: pack.values.filter((_, index) => isKept[index]) });
      // What is left stays under the same key, so that no reader can miss it.
      batch.push({ family: 'leaves', key: pack.key, value: ids.length > 0 ? rest.view() : undefined });
    }
    return batch;
  }

  /** The only row that may hold the leaf. */
  #packFor(leaf: ByteString): StoredPack | undefined {
    const row = this.#store.get('leaves', leaf);
    if (row) return { key: leaf, ...readPack(leaf, row) };
    let pack: StoredPack | undefined;
    this.#store.scan('leaves', leaf, siblingPrefix(leaf) + AFTER_ALL_IDS, (key, bytes, length) => {
      pack = { key, ...readPack(key, copyOf(bytes, 0, length)) };
      return false;
    });
    return pack;
  }

  /** Reads on for as long as the wanted leaves follow one another, and seeks where there is a gap. */
  #readSiblings(names: readonly LeafName[], indexes: number[], values: (Buffer | undefined)[]): void {
    const { prefix } = names[indexes[0]];
    indexes.sort((a, b) => (names[a].id < names[b].id ? -1 : 1));
    for (let next = 0; next < indexes.length; ) {
      const first = next;
      this.#store.scan('leaves', prefix + names[indexes[next]].id, prefix + AFTER_ALL_IDS, (key, bytes, length) => {
        const pack = readPack(key, copyOf(bytes, 0, length));
        let isWanted = false;
        for (let place = 0; place < pack.ids.length && next < indexes.length; place++) {
          isWanted = names[indexes[next]].id === pack.ids[place];
          if (isWanted) values[indexes[next++]] = pack.values[place];
        }
        return isWanted && next < indexes.length;
      });
      if (next === first) next++;
    }
  }
}

function valueIn({ ids, values }: Pack, id: ByteString): Buffer | undefined {
  const place = ids.indexOf(id);
  return place < 0 ? undefined : values[place];
}
