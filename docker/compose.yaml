# Two sites with two workers each, under two replicas of a global aggregator: see docs/docker.md.
#
# The servers speak plain text on the private network of this file, and their ports are published
# on the host's loopback alone. Before you open them further, give them TLS and tokens in place of
# COPULASTREAM_INSECURE.
name: copulastream

x-server: &server
  image: copulastream
  pull_policy: never
  environment:
    COPULASTREAM_INSECURE: "true"
    COPULASTREAM_METRICS: 0.0.0.0:9100
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 30s

services:
  global:
    <<: *server
    build: {context: .., dockerfile: docker/Dockerfile}
    pull_policy: build
    command: aggregator --listen 0.0.0.0:7100 --state /state --peer global-2:7100
    ports: ["127.0.0.1:7100:7100"]
    volumes: ["global:/state"]
  global-2:
    <<: *server
    command: aggregator --listen 0.0.0.0:7100 --state /state --peer global:7100
    ports: ["127.0.0.1:7102:7100"]
    volumes: ["global-2:/state"]
    depends_on: [global]

  east:
    <<: *server
    command: aggregator --listen 0.0.0.0:7100 --state /state --upstream global:7100,global-2:7100
    ports: ["127.0.0.1:7110:7100"]
    volumes: ["east:/state"]
    depends_on: [global]
  east-1:
    <<: *server
    command: worker --listen 0.0.0.0:7101 --state /state --aggregator east:7100
    ports: ["127.0.0.1:7111:7101"]
    volumes: ["east-1:/state"]
    depends_on: [east]
  east-2:
    <<: *server
    command: worker --listen 0.0.0.0:7101 --state /state --aggregator east:7100
    ports: ["127.0.0.1:7112:7101"]
    volumes: ["east-2:/state"]
    depends_on: [east]

  west:
    <<: *server
    command: aggregator --listen 0.0.0.0:7100 --state /state --upstream global:7100,global-2:7100
    ports: ["127.0.0.1:7120:7100"]
    volumes: ["west:/state"]
    depends_on: [global]
  west-1:
    <<: *server
    command: worker --listen 0.0.0.0:7101 --state /state --aggregator west:7100
    ports: ["127.0.0.1:7121:7101"]
    volumes: ["west-1:/state"]
    depends_on: [west]
  west-2:
    <<: *server
    command: worker --listen 0.0.0.0:7101 --state /state --aggregator west:7100
    ports: ["127.0.0.1:7122:7101"]
    volumes: ["west-2:/state"]
    depends_on: [west]

  # With --profile kafka: one broker, its topic `readings`, and two consumers of that in the east.
  kafka:
    profiles: [kafka]
    image: docker.io/apache/kafka:3.9.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_NUM_PARTITIONS: 4
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    restart: unless-stopped
  topic:
    profiles: [kafka]
    image: docker.io/apache/kafka:3.9.0
    command: >-
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
      --create --if-not-exists --topic readings --partitions 4
    restart: on-failure
    depends_on: [kafka]
  consumer:
    <<: *server
    profiles: [kafka]
    command: worker --kafka kafka:19092 --topic readings --stream readings --columns x,y --aggregator east:7100
    deploy: {replicas: 2}
    depends_on:
      topic: {condition: service_completed_successfully}
      east: {condition: service_started}

volumes:
  global:
  global-2:
  east:
  east-1:
  east-2:
  west:
  west-1:
  west-2:
  kafka:
