import { defineConfig } from "vitest/config";

/** What both test runs share. Packages import each other's built output, as users do. */
export const shared = {
  env: { AWS_EC2_METADATA_DISABLED: "true", AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true" },
  server: { deps: { external: [/packages\/[^/]+\/dist\//] } },
  maxWorkers: "100%",
};

const project = (name, include, options) => ({
  test: { ...shared, name, include, exclude: ["packages/*/test/real/**"], testTimeout: 60_000, ...options },
});

export default defineConfig({
  test: {
    projects: [
      // Loading the core anew for each of its files would take a fifth of the run.
      project("core", ["packages/restore-core/test/**/*.test.js"], { isolate: false, restoreMocks: true }),
      project("rest", [
        "packages/{adapter-*,bagit-stream}/test/**/*.test.js",
        "{examples,scripts}/test/*.test.js",
      ]),
    ],
  },
});
