# Two replicas behind a proxy, on one Milvus: docker compose -f docker/milvus-compose.yml up
name: spanseek-milvus

x-logging: &rotated
  driver: json-file
  options: {max-size: 20m, max-file: "5"}

services:
  # Milvus can embed etcd, but then races it at each start, and is reported to restart in a loop.
  etcd:
    image: quay.io/coreos/etcd:v3.5.25
    command:
      - etcd
      - --data-dir=/var/lib/milvus/etcd
      - --listen-client-urls=http://0.0.0.0:2379
      - --advertise-client-urls=http://etcd:2379
      # With no compaction it keeps every revision, until it refuses writes.
      - --auto-compaction-mode=revision
      - --auto-compaction-retention=1000
      - --quota-backend-bytes=4294967296
    volumes:
      - milvus:/var/lib/milvus
    networks: [storage]
    healthcheck:
      test: [CMD, etcdctl, endpoint, health]
      interval: 10s
    restart: unless-stopped
    logging: *rotated

  milvus:
    image: milvusdb/milvus:v2.6.9
    command: [milvus, run, standalone]
    environment:
      DEPLOY_MODE: STANDALONE
      ETCD_ENDPOINTS: etcd:2379
      COMMON_STORAGETYPE: local
    volumes:
      - milvus:/var/lib/milvus
    depends_on:
      etcd:
        condition: service_healthy
    networks: [storage]
    security_opt: ["seccomp:unconfined"] # as in Milvus's own start script
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:9091/healthz"]
      interval: 10s
      start_period: 120s
    restart: unless-stopped
    logging: *rotated

  spanseek:
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        REQUIREMENTS: all
    deploy:
      replicas: 2
    environment:
      - SPANSEEK_MILVUS=http://milvus:19530
      - SPANSEEK_WORKERS
      - SPANSEEK_API_KEY
      - SPANSEEK_READ_ONLY_API_KEY
      - SPANSEEK_ALLOWED_HOSTS=${SPANSEEK_ALLOWED_HOSTS:-proxy}
    networks: [default, storage]
    depends_on:
      milvus:
        condition: service_healthy
    restart: unless-stopped
    logging: *rotated
    stop_grace_period: 60s
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  proxy:
    image: nginx:1.28-alpine
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - ./proxy.conf:/etc/nginx/conf.d/default.conf:ro
    depends_on:
      spanseek:
        condition: service_healthy
    restart: unless-stopped
    logging: *rotated

networks:
  storage: # Milvus has no password here, so only the replicas can reach it
    internal: true

volumes:
  milvus:
