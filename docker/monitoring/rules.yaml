# The health of the job and of gsr alert. rules_test.yaml is for `promtool test rules`.
groups:
  - name: gsr
    rules:
      - alert: GsrDown
        expr: absent(gsr_kafka_up)
        for: 5m
        labels: {severity: page}
        annotations:
          summary: No gsr job is being scraped.
      - alert: GsrProcessDown
        expr: up == 0 and on (job, instance) present_over_time(gsr_kafka_up[1d])
        for: 5m
        labels: {severity: page}
        annotations:
          summary: A process of the gsr job does not answer.
      - alert: GsrKafkaDown
        expr: gsr_kafka_up == 0 or gsr_alert_kafka_up == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Kafka does not answer gsr.
      - alert: GsrFallsBehind
        expr: >-
          sum by (job, instance) (gsr_lag)
          > 60 * sum by (job, instance) (rate(gsr_records_total[5m])) + 1000
          and sum by (job, instance) (delta(gsr_lag[10m])) > 0
        for: 15m
        labels: {severity: page}
        annotations:
          summary: The gsr job is over a minute behind its topic, and the lag grows.
      - alert: GsrSnapshotsStopped
        expr: gsr_snapshot_age_seconds > 600
        for: 5m
        labels: {severity: page}
        annotations:
          summary: The gsr job has stored no snapshot for ten minutes.
      - alert: GsrRecordsRefused
        expr: >-
          sum by (job, instance) (rate(gsr_dead_letters_total[5m]))
          > 0.1 * sum by (job, instance) (rate(gsr_records_total[5m]))
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Many records become dead letters.
      - alert: GsrTopicStopped
        expr: min by (job) (gsr_newest_record_age_seconds) > 900
        for: 5m
        labels: {severity: page}
        annotations:
          summary: The input topic has had no fresh record for 15 minutes.
      - alert: GsrAlertDown
        expr: absent(gsr_alert_kafka_up)
        for: 5m
        labels: {severity: page}
        annotations:
          summary: gsr alert is not being scraped, so no incident is posted.
      - alert: GsrReceiverFails
        expr: gsr_alert_receiver_up == 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: gsr alert cannot post to a receiver.
