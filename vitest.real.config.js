import { defineConfig } from "vitest/config";
import { shared } from "./vitest.config.js";

export default defineConfig({
  test: {
    ...shared,
    include: ["packages/*/test/real/**/*.test.js", "{examples,test-support}/test/real/*.test.js"],
    globalSetup: ["test-support/install-peers.js"],
    testTimeout: 240_000,
    hookTimeout: 120_000,
  },
});
