name: sievestream

# Each service builds its own image from the shared cache. One with a common name would first be
# looked for in a registry.
x-sievestream: &sievestream
  build: .
  restart: unless-stopped

# Docker restarts a service whatever made it exit, and no restart mends a wrong setting. So a summary's
# or a collector's settings are tried first, once. If they are refused, `up` prints why and stops.
x-settings-check: &settings-check
  build: .
  command: ["run", "--dry-run"]
  healthcheck: { disable: true }
  depends_on:
    kafka: { condition: service_healthy }

services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    # Setting one property drops all of the image's defaults, so every one is here.
    environment:
      CLUSTER_ID: c2lldmVzdHJlYW0tbG9jYQ
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # A plain producer can start a new source topic, and several workers can share it.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "true"
      KAFKA_NUM_PARTITIONS: "4"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "4"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "4"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: "1"
    healthcheck:
      # The broker opens this port only when it is ready, and Kafka's own tools each start a JVM.
      test: ["CMD", "bash", "-c", "exec 3<>/dev/tcp/kafka/19092"]
      interval: 3s
      start_period: 90s

  coordinator:
    <<: *sievestream
    command: ["run", "--role", "coordinator"]
    ports: ["127.0.0.1:6066:6066"]
    volumes: ["coordinator:/var/lib/sievestream"]
    environment: &coordinator-environment
      SIEVESTREAM_BROKER: kafka:19092
      # A new name starts a new summary. The sources do not follow it, nor do the services that
      # write to them, so the same posts are read again.
      SIEVESTREAM_NAME: &name ${SIEVESTREAM_NAME:-sievestream}
      # A topic that is named in full is created.
      SIEVESTREAM_SOURCES: &sources sievestream.source.tweets,sievestream.source.*
      SIEVESTREAM_EXCLUDE: &exclude ${SIEVESTREAM_EXCLUDE:-}
      SIEVESTREAM_START: &start ${SIEVESTREAM_START:-earliest}
      SIEVESTREAM_LOG_LEVEL: &log-level ${SIEVESTREAM_LOG_LEVEL:-info}
      SIEVESTREAM_K: ${SIEVESTREAM_K:-20}
      SIEVESTREAM_OBJECTIVE: ${SIEVESTREAM_OBJECTIVE:-keywords}
      SIEVESTREAM_HALF_LIFE: ${SIEVESTREAM_HALF_LIFE:-6h}
      SIEVESTREAM_WINDOW: ${SIEVESTREAM_WINDOW:-off}
      SIEVESTREAM_LAST: ${SIEVESTREAM_LAST:-off}
      SIEVESTREAM_GROUP_BY: ${SIEVESTREAM_GROUP_BY:-}
      SIEVESTREAM_BOARD: ${SIEVESTREAM_BOARD:-}
      SIEVESTREAM_MUTE: ${SIEVESTREAM_MUTE:-}
      SIEVESTREAM_WORDS: ${SIEVESTREAM_WORDS:-}
      SIEVESTREAM_BANDWIDTH: ${SIEVESTREAM_BANDWIDTH:-1}
      SIEVESTREAM_LINK: Stories=http://localhost:6067/
    depends_on:
      coordinator-settings: { condition: service_completed_successfully }

  coordinator-settings:
    <<: *settings-check
    environment: *coordinator-environment

  worker:
    <<: *sievestream
    command: ["run", "--role", "source"]
    deploy: { replicas: 2 }
    environment:
      SIEVESTREAM_BROKER: kafka:19092
      SIEVESTREAM_NAME: *name
      # Under any name, a post from sievestream.source.tweets has the source `tweets`.
      SIEVESTREAM_STRIP_PREFIX: &prefix sievestream.source.
      SIEVESTREAM_SCHEMA_REGISTRY: &registry ${SIEVESTREAM_SCHEMA_REGISTRY:-}
      SIEVESTREAM_SKIP_DAMAGED: &skip-damaged ${SIEVESTREAM_SKIP_DAMAGED:-}
      SIEVESTREAM_LOG_LEVEL: *log-level
    depends_on:
      coordinator: { condition: service_healthy }

  # A second summary of the same sources. Only `notify` needs it, so it can be left out.
  stories:
    <<: *sievestream
    command: ["run", "--role", "all"]
    ports: ["127.0.0.1:6067:6066"]
    volumes: ["stories:/var/lib/sievestream", "models:/var/cache/huggingface"]
    environment: &stories-environment
      SIEVESTREAM_BROKER: kafka:19092
      SIEVESTREAM_NAME: &stories-name ${SIEVESTREAM_NAME:-}${SIEVESTREAM_NAME:+-}stories
      SIEVESTREAM_SOURCES: *sources
      SIEVESTREAM_EXCLUDE: *exclude
      SIEVESTREAM_START: *start
      SIEVESTREAM_SKIP_DAMAGED: *skip-damaged
      SIEVESTREAM_LOG_LEVEL: *log-level
      SIEVESTREAM_STRIP_PREFIX: *prefix
      SIEVESTREAM_SCHEMA_REGISTRY: *registry
      SIEVESTREAM_K: ${SIEVESTREAM_K:-20}
      SIEVESTREAM_OBJECTIVE: stories
      # A summary that was stored without --trending goes on without it.
      SIEVESTREAM_IF_NEW: trending=on
      SIEVESTREAM_TRENDING: ${SIEVESTREAM_TRENDING:-}
      SIEVESTREAM_WORDS: ${SIEVESTREAM_WORDS:-}
      SIEVESTREAM_EMBED: ${SIEVESTREAM_EMBED:-}
      SIEVESTREAM_HALF_LIFE: ${SIEVESTREAM_HALF_LIFE:-6h}
      SIEVESTREAM_WINDOW: ${SIEVESTREAM_WINDOW:-off}
      SIEVESTREAM_LAST: ${SIEVESTREAM_LAST:-off}
      SIEVESTREAM_GROUP_BY: ${SIEVESTREAM_GROUP_BY:-}
      SIEVESTREAM_BOARD: ${SIEVESTREAM_BOARD:-}
      SIEVESTREAM_MUTE: ${SIEVESTREAM_MUTE:-}
      SIEVESTREAM_LINK: The paper's summary=http://localhost:6066/
    depends_on:
      coordinator: { condition: service_healthy }
      stories-settings: { condition: service_completed_successfully }

  stories-settings:
    <<: *settings-check
    volumes: ["models:/var/cache/huggingface"]
    environment: *stories-environment

  feed:
    <<: *sievestream
    profiles: ["demo"]
    command: ["publish", "--made-up", "--noise", "--rate", "10"]
    environment:
      SIEVESTREAM_BROKER: kafka:19092
    healthcheck: { disable: true }
    depends_on:
      coordinator: { condition: service_healthy }

  bluesky:
    <<: *sievestream
    profiles: ["bluesky"]
    command: ["collect", "bluesky"]
    volumes: ["bluesky:/var/lib/sievestream"]
    environment: &bluesky-environment
      SIEVESTREAM_BROKER: kafka:19092
      SIEVESTREAM_BLUESKY_URL: ${SIEVESTREAM_BLUESKY_URL:-}
      SIEVESTREAM_LANG: ${SIEVESTREAM_LANG:-}
      SIEVESTREAM_WORDS: ${SIEVESTREAM_WORDS:-}
    depends_on:
      coordinator: { condition: service_healthy }
      bluesky-settings: { condition: service_completed_successfully }

  bluesky-settings:
    <<: *settings-check
    profiles: ["bluesky"]
    command: ["collect", "bluesky", "--stdout", "--for", "1ms"]
    environment: *bluesky-environment

  rss:
    <<: *sievestream
    profiles: ["rss"]
    command: ["collect", "rss"]
    volumes: ["rss:/var/lib/sievestream"]
    environment: &rss-environment
      SIEVESTREAM_BROKER: kafka:19092
      # Not marked as required: Compose would then ask for it even without this profile.
      SIEVESTREAM_FEEDS: ${SIEVESTREAM_FEEDS:-}
      SIEVESTREAM_EVERY: ${SIEVESTREAM_EVERY:-5m}
    depends_on:
      coordinator: { condition: service_healthy }
      rss-settings: { condition: service_completed_successfully }

  rss-settings:
    <<: *settings-check
    profiles: ["rss"]
    command: ["collect", "rss", "--stdout", "--for", "1ms"]
    environment: *rss-environment

  notify:
    <<: *sievestream
    build: &notify-build { context: ., args: { EXTRAS: notify } }
    profiles: ["notify"]
    command: ["notify"]
    volumes: ["notify:/var/lib/sievestream"]
    environment: &notify-environment
      SIEVESTREAM_BROKER: kafka:19092
      SIEVESTREAM_NAME: *stories-name
      SIEVESTREAM_NOTIFY: ${SIEVESTREAM_NOTIFY:-}
      SIEVESTREAM_MIN_POSTS: ${SIEVESTREAM_MIN_POSTS:-}
      SIEVESTREAM_MIN_SOURCES: ${SIEVESTREAM_MIN_SOURCES:-}
      SIEVESTREAM_LOG_LEVEL: *log-level
    healthcheck: { disable: true }
    depends_on:
      stories: { condition: service_healthy }
      notify-settings: { condition: service_completed_successfully }

  notify-settings:
    <<: *settings-check
    build: *notify-build
    profiles: ["notify"]
    command: ["notify", "--dry-run"]
    volumes: ["notify:/var/lib/sievestream"]
    environment: *notify-environment

  prometheus:
    image: prom/prometheus:v3.13.1
    restart: unless-stopped
    command: ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    # With these, Docker's DNS answers "no address" at once for a service that is off. Without them
    # it passes the name on to the host's DNS, which may be slow or fail.
    dns_opt: ["ndots:1"]
    dns_search: ["."]
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:9090/-/ready"]
      interval: 5s
      start_period: 30s

  grafana:
    # Stay on 13.1: 13.2.0 shows anonymous users an error.
    image: grafana/grafana:13.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sievestream.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:3000/api/health"]
      interval: 5s
      start_period: 60s
    depends_on:
      prometheus: { condition: service_healthy }

volumes:
  kafka:
  coordinator:
  stories:
  models:
  bluesky:
  rss:
  notify:
  prometheus:
  grafana:
