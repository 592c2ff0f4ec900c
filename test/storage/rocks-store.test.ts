import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openFamily, openStore } from '../../src/storage/rocks-store.js';
import { tempDirectory } from '../support/catalogs.js';

test('a batch is written although memtables are flushed while it is put together', async () => {
  const path = join(tempDirectory(), 'db');
  const store = await openStore({ path });
  const other = openFamily(path, 'snapshots');
  onTestFinished(() => {
    other.close();
    store.close();
  });
  let attempts = 0;
  const flushing = {
    family: 'snapshots',
    key: 'second',
    get value() {
      for (let flush = 0; attempts === 0 && flush < 3; flush++) {
        other.putSync('other', Buffer.from('x'));
        other.flushSync();
      }
      attempts++;
      return Buffer.from('2');
    },
  };
  store.write([{ family: 'snapshots', key: 'first', value: Buffer.from('1') }, flushing]);
  expect(attempts).toBe(2);
  expect(store.getMany('snapshots', ['first', 'second']).map(String)).toEqual(['1', '2']);
});

test('a scan that has run to its end keeps no old state of the store alive', async () => {
  const path = join(tempDirectory(), 'db');
  const store = await openStore({ path });
  const family = openFamily(path, 'snapshots');
  onTestFinished(() => {
    family.close();
    store.close();
  });
  const liveVersionsAfter = (rounds) => {
    for (let round = 0; round < rounds; round++) {
      store.write([{ family: 'snapshots', key: 'a', value: Buffer.from('1') }]);
      store.scan('snapshots', 'a', 'b', () => true);
      family.flushSync();
    }
    return family.getDBIntProperty('rocksdb.num-live-versions');
  };
  expect(liveVersionsAfter(20)).toBeLessThan(6);
});
