# Kafka, Redis, a worker, a made-up stream, the dashboard, Prometheus and Grafana, on loopback.
#
#   deploy/make-passwords
#   docker compose -f deploy/compose.yaml up --build
#   docker compose -f deploy/compose.yaml --profile relay up --build --scale relay=3

x-triest: &triest
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 45s
  depends_on:
    topics: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-brokers: &brokers
  TRIEST_BROKERS: kafka:19092

x-servers: &servers
  <<: *brokers
  TRIEST_REDIS_URL: redis://default:${TRIEST_REDIS_PASSWORD:?run deploy/make-passwords}@redis:6379

x-ready: &ready
  test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"]
  interval: 15s
  start_period: 60s

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      # The feed never ends, so each partition keeps about 256 MiB.
      KAFKA_LOG_RETENTION_BYTES: "268435456"
      KAFKA_LOG_SEGMENT_BYTES: "67108864"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 30s
      retries: 12

  topics:
    image: apache/kafka:4.1.0
    depends_on:
      kafka: {condition: service_healthy}
    entrypoint: [sh, -ec]
    command:
      - >
        for topic in edges edges-packed edges-rejects; do
        /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
        --create --if-not-exists --topic "$$topic" --partitions 8;
        done

  # Redis's passwords go into URLs, and Compose cannot percent-encode them.
  passwords:
    image: redis:7.4-alpine
    network_mode: none
    entrypoint: [sh, -c]
    command:
      - |
        case "$$PASSWORDS" in *[]/?#%[]*)
          echo "TRIEST_REDIS_PASSWORD and TRIEST_VIEWER_PASSWORD cannot contain any of / ? # % [ ]." \
            "Choose others, or remove them and run deploy/make-passwords." >&2
          exit 1
        esac
    environment:
      PASSWORDS: ${TRIEST_REDIS_PASSWORD:?run deploy/make-passwords}
        ${TRIEST_VIEWER_PASSWORD:?run deploy/make-passwords}

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    depends_on:
      passwords: {condition: service_completed_successfully}
    # Grafana lets a visitor run any command that its Redis user may, so it gets one that only reads.
    command: [
      redis-server, --appendonly, "yes", --maxmemory, 1gb, --maxmemory-policy, noeviction,
      --user, default, "on", ">${TRIEST_REDIS_PASSWORD:?run deploy/make-passwords}", "~*", "&*", +@all,
      --user, viewer, "on", ">${TRIEST_VIEWER_PASSWORD:?run deploy/make-passwords}",
      "~triest:{*}:global", "~triest:{*}:top*", "~triest:{*}:history*", "~triest:{*}:rejects",
      +hgetall, +hget, +hmget, +zrange, +zrevrange, +zscore, +xrange, +xrevrange, +xread,
      +scan, +time, +multi, +exec, +ping, +select, +command, +cluster|slots, +cluster|shards,
    ]
    environment:
      REDISCLI_AUTH: ${TRIEST_REDIS_PASSWORD:?run deploy/make-passwords}
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30

  worker:
    <<: *triest
    command:
      - run
      - --topic=edges
      - --groups
      - --dead-letter-topic=edges-rejects
      - --http-port=9464
    environment: *servers
    ports: ["127.0.0.1:9464:9464"]
    healthcheck: *ready

  feed:
    <<: *triest
    entrypoint: [with-kernels, python, -m, consumer.demo.feed]
    command: [--topic=edges]
    environment: *brokers

  dashboard:
    <<: *triest
    command: [dashboard, --host=0.0.0.0, --port=8080]
    environment:
      TRIEST_REDIS_URL: redis://viewer:${TRIEST_VIEWER_PASSWORD:?run deploy/make-passwords}@redis:6379
      TRIEST_TOKEN: ${TRIEST_TOKEN:?run deploy/make-passwords}
    ports: ["127.0.0.1:8080:8080"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.4.15
    restart: unless-stopped
    depends_on:
      redis: {condition: service_healthy}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      GF_PLUGINS_PREINSTALL_SYNC: redis-datasource@2.2.0
      GF_SECURITY_ADMIN_PASSWORD: ${TRIEST_GRAFANA_ADMIN_PASSWORD:?run deploy/make-passwords}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/triest-prometheus.json
      TRIEST_GRAFANA_REDIS: redis://redis:6379
      TRIEST_GRAFANA_PASSWORD: ${TRIEST_VIEWER_PASSWORD:?run deploy/make-passwords}

  # The profile counts the same stream a second time, through relays, under the name edges-packed.
  relay:
    <<: *triest
    profiles: [relay]
    command:
      - relay
      - --topic=edges
      - --to=edges-packed
      - --dead-letter-topic=edges-rejects
      - --http-port=9464
    environment: *brokers
    healthcheck: *ready

  packed-worker:
    <<: *triest
    profiles: [relay]
    command: [run, --topic=edges-packed, --http-port=9464]
    environment: *servers
    healthcheck: *ready

volumes:
  kafka:
  redis:
