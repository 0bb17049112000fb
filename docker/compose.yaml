# Kafka, a sample producer, the job, gsr alert and Alertmanager:
# docker compose -f docker/compose.yaml up --build
x-gsr: &gsr
  image: ${GSR_IMAGE:-gsr-stream}
  depends_on: [kafka]
  restart: on-failure  # each ends with an error until Kafka and the topic are there

services:
  kafka:
    image: ${KAFKA_IMAGE:-apache/kafka:4.1.0}
    entrypoint: [sh, /start-kafka.sh]
    volumes:
      - ./start-kafka.sh:/start-kafka.sh:ro
      - kafka:/var/lib/kafka/data  # the job's state is of no use without the topics
    environment:
      KAFKA_DATA: /var/lib/kafka/data/log
      KAFKA_SETTINGS: |
        listeners=PLAINTEXT://:9092,CONTROLLER://127.0.0.1:9093
        advertised.listeners=PLAINTEXT://kafka:9092
        controller.quorum.voters=1@127.0.0.1:9093

  producer:
    <<: *gsr
    depends_on: [kafka, job]  # the job's entry builds the image
    entrypoint: [python, /sample_producer.py, "kafka:9092", readings]
    healthcheck:
      disable: true
    volumes:
      - ./sample_producer.py:/sample_producer.py:ro

  job:
    <<: *gsr
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        BASE: ${PYTHON_IMAGE:-python:3.12-slim}
    environment:
      GSR_BROKERS: kafka:9092
      GSR_INPUT_TOPIC: readings
      GSR_OUTPUT_TOPIC: changes
      GSR_STATUS_INTERVAL: 10s
      GSR_METRICS_HOST: 0.0.0.0  # inside the container; the host publishes it on loopback
    ports:
      - 127.0.0.1:${METRICS_PORT:-9464}:9464
    stop_grace_period: 2m
    volumes:
      - state:/state

  alert:
    <<: *gsr
    depends_on: [kafka, job, alertmanager]
    command: [alert]
    environment:
      GSR_BROKERS: kafka:9092
      GSR_INPUT_TOPIC: readings
      GSR_OUTPUT_TOPIC: changes
      GSR_ALERTMANAGER: http://alertmanager:9093
      GSR_PAGE_HOST: 0.0.0.0
      GSR_PAGE_URL: http://localhost:${PAGE_PORT:-9466}
    ports:
      - 127.0.0.1:${PAGE_PORT:-9466}:9466

  alertmanager:
    image: ${ALERTMANAGER_IMAGE:-prom/alertmanager:v0.28.1}
    entrypoint: [/bin/alertmanager, --config.file=/alertmanager.yaml, --storage.path=/tmp,
                 --cluster.listen-address=]
    volumes:
      - ./alertmanager.yaml:/alertmanager.yaml:ro
    ports:
      - 127.0.0.1:${ALERTMANAGER_PORT:-9093}:9093

volumes:
  kafka:
  state:
