FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
COPY src/library/package.json src/library/
RUN npm ci --ignore-scripts
COPY . .
# The optional packages are the embedded PostgreSQL's binaries. A container uses DATABASE_URL.
RUN npm run build && npm ci --omit=dev --omit=optional --ignore-scripts

FROM node:24-slim
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/src/library/package.json src/library/
COPY --from=build /app/src/library/dist src/library/dist
COPY --from=build /app/dist dist
ENV NODE_ENV=production HOST=0.0.0.0 PORT=4000
USER node
EXPOSE 4000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT}/readyz`).then((response) => process.exit(response.ok ? 0 : 1))"]
ENTRYPOINT ["node", "--max-semi-space-size=16", "dist/cli.js"]
CMD ["serve"]
