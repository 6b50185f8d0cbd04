// The in-memory parts, set up as the contract suites want them.
import { FakeClock, MemoryQueue, MemoryRegistry, MemoryStorage } from "@bagback/restore-core/testing";

export function memoryStorage() {
  const clock = new FakeClock();
  const storage = new MemoryStorage({ clock, limits: { minBytes: 4096 }, thawMs: 1000 });
  return {
    storage,
    now: clock.now,
    freeze: (key) => storage.freeze(key),
    finishThaws: () => clock.advance(1000),
  };
}

export function memoryQueue() {
  const clock = new FakeClock();
  return { queue: new MemoryQueue({ clock }), clock, patienceMs: 2000 };
}

export function memoryRegistry({ objects, items }, options) {
  const registry = new MemoryRegistry(options);
  for (const { object, files, events } of objects) registry.putObject(object, files, events);
  for (const item of items) registry.addItem(item);
  return {
    registry,
    workItems: registry,
    countSaves: () => registry.saves.length,
    addFile(identifier, file) {
      const { object, files, events } = objects.find((held) => held.object.identifier === identifier);
      registry.putObject(object, [file, ...files], events);
    },
  };
}
