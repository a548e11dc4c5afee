# docker compose up --build --scale worker=3
name: kovan

x-environment: &environment
  KOVAN_DATABASE_URL: postgresql://kovan@postgres/kovan
  PGPASSWORD: ${POSTGRES_PASSWORD:-kovan} # Outside the URL, it needs no escaping.
  KOVAN_BROKER_URL: redis://redis/0

services:
  api:
    build: .
    command: ["kovan", "serve", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      <<: *environment
      KOVAN_API_KEYS: ${KOVAN_API_KEYS:-}
      # Safe only while the port below is on loopback. Set keys before publishing it more widely.
      KOVAN_ALLOW_OPEN_NETWORK: "true"
      KOVAN_ALLOWED_HOSTS: api
      KOVAN_WEBHOOK_HOSTS: ${KOVAN_WEBHOOK_HOSTS:-}
      KOVAN_WEBHOOK_SECRET: ${KOVAN_WEBHOOK_SECRET:-}
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8000/readyz", timeout=3)
      interval: 10s
      start_period: 2m
    depends_on: &stores
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }
    init: true
    restart: unless-stopped

  worker:
    build: .
    command: ["kovan", "worker", "--concurrency", "2"]
    environment: *environment
    depends_on: *stores
    init: true
    restart: unless-stopped

  redis:
    image: redis:7.2-alpine
    command: ["redis-server", "--save", ""] # It holds only hints.
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s
    restart: unless-stopped

  postgres:
    image: postgres:16-alpine
    environment:
      POSTGRES_USER: kovan
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-kovan}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "kovan"]
      interval: 5s
    restart: unless-stopped

volumes:
  postgres:
