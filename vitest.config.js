import { defineConfig } from "vitest/config";

/** What both test runs share. Packages import each other's built output, as users do. */
export const shared = {
  env: { AWS_EC2_METADATA_DISABLED: "true", AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true" },
  server: { deps: { external: [/packages\/[^/]+\/dist\//] } },
  maxWorkers: "100%",
};

export default defineConfig({
  test: {
    ...shared,
    include: ["packages/*/test/**/*.test.js", "examples/test/*.test.js"],
    exclude: ["packages/*/test/real/**"],
    testTimeout: 60_000,
  },
});
