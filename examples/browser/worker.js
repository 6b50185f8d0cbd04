// Hashing keeps a thread busy, so it runs in a worker and the page stays alive.
import { builtInProfile, validateBag } from "@bagback/bagit-stream";

self.onmessage = async ({ data: { file, profile } }) => {
  let posted = -Infinity;
  const onProgress = (progress) => {
    if (performance.now() - posted < 50) return;
    posted = performance.now();
    self.postMessage({ progress });
  };
  try {
    const report = await validateBag(file, {
      profile: profile ? builtInProfile(profile) : undefined,
      onProgress,
    });
    self.postMessage({ report });
  } catch (error) {
    self.postMessage({ error: error.message });
  }
};
