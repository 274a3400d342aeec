# There are no default secrets. Make them once, and start:
#
#   printf 'POSTGRES_PASSWORD=%s\nJWT_SECRET=%s\n' $(openssl rand -hex 24) $(openssl rand -hex 32) > .env
#   docker compose up --build --wait
#   docker compose run --rm shop token
services:
  shop:
    build: .
    init: true
    restart: unless-stopped
    read_only: true
    # Longer than an operation may take, so that those in flight can finish.
    stop_grace_period: 40s
    environment:
      DATABASE_URL: postgres://shop:${POSTGRES_PASSWORD:?Set it in .env, to letters and digits}@postgres:5432/shop
      JWT_SECRET: ${JWT_SECRET:?Set it in .env, to at least 32 random characters}
      DEMO_DATA: ${DEMO_DATA:-false}
    ports:
      - 127.0.0.1:${PORT:-4000}:4000
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: shop
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in .env, to letters and digits}
    volumes:
      - data:/var/lib/postgresql
    healthcheck:
      # Over TCP, because the temporary server of the first start answers on the socket.
      test: ['CMD', 'pg_isready', '--host=127.0.0.1', '--username=shop']
      interval: 2s
      timeout: 5s
      retries: 30

volumes:
  data:
