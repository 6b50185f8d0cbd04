# The bagback-nsq daemon. This file has not been built with Docker: see examples/nsq/README.md.
FROM node:22-slim AS build
WORKDIR /bagback
COPY . .
RUN npm ci --ignore-scripts --no-audit --no-fund \
 && npm run build \
 && npm ci --ignore-scripts --no-audit --no-fund --omit=dev --workspace packages/adapter-nsq

FROM node:22-slim
COPY --from=build /bagback/node_modules /bagback/node_modules
COPY --from=build /bagback/packages /bagback/packages
ENV NODE_ENV=production RESTORE_HTTP_HOST=0.0.0.0 RESTORE_HTTP_PORT=9090 LOG_DIR=STDOUT
USER node
# Mount the .env file here, or pass its variables.
WORKDIR /site
EXPOSE 9090
HEALTHCHECK CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.RESTORE_HTTP_PORT}/healthz`).then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["node", "/bagback/packages/adapter-nsq/bin/bagback-nsq.js"]
