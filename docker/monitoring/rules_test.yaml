# Each alert is quiet while all is well, and fires half an hour into its fault.
rule_files: [rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'gsr_kafka_up{job="gsr", instance="a"}', values: 1x5 stale _x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: GsrDown}
      - eval_time: 35m
        alertname: GsrDown
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: No gsr job is being scraped.
  - interval: 1m
    input_series:
      - {series: 'up{job="gsr", instance="a"}', values: 1x5 0x30}
      - {series: 'gsr_kafka_up{job="gsr", instance="a"}', values: 1x5 stale _x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: GsrProcessDown}
      - eval_time: 35m
        alertname: GsrProcessDown
        exp_alerts:
          - exp_labels: {severity: page, job: gsr, instance: a}
            exp_annotations:
              summary: A process of the gsr job does not answer.
  - interval: 1m
    input_series:
      - {series: 'gsr_kafka_up{job="gsr", instance="a"}', values: 1x5 0x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: GsrKafkaDown}
      - eval_time: 35m
        alertname: GsrKafkaDown
        exp_alerts:
          - exp_labels: {severity: page, job: gsr, instance: a}
            exp_annotations:
              summary: Kafka does not answer gsr.
  - interval: 1m
    input_series:
      - {series: 'gsr_lag{job="gsr", instance="a"}', values: 0x5 0+100000x30}
      - {series: 'gsr_records_total{job="gsr", instance="a"}', values: 0+600x36}
    alert_rule_test:
      - {eval_time: 5m, alertname: GsrFallsBehind}
      - eval_time: 35m
        alertname: GsrFallsBehind
        exp_alerts:
          - exp_labels: {severity: page, job: gsr, instance: a}
            exp_annotations:
              summary: The gsr job is over a minute behind its topic, and the lag grows.
  - interval: 1m
    input_series:
      - {series: 'gsr_snapshot_age_seconds{job="gsr", instance="a"}', values: 10x5 10+60x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: GsrSnapshotsStopped}
      - eval_time: 35m
        alertname: GsrSnapshotsStopped
        exp_alerts:
          - exp_labels: {severity: page, job: gsr, instance: a}
            exp_annotations:
              summary: The gsr job has stored no snapshot for ten minutes.
  - interval: 1m
    input_series:
      - {series: 'gsr_dead_letters_total{job="gsr", instance="a"}', values: 0x5 0+100x30}
      - {series: 'gsr_records_total{job="gsr", instance="a"}', values: 0+600x36}
    alert_rule_test:
      - {eval_time: 5m, alertname: GsrRecordsRefused}
      - eval_time: 35m
        alertname: GsrRecordsRefused
        exp_alerts:
          - exp_labels: {severity: ticket, job: gsr, instance: a}
            exp_annotations:
              summary: Many records become dead letters.
  - interval: 1m
    input_series:
      - {series: 'gsr_newest_record_age_seconds{job="gsr", instance="a"}', values: 5x5 5+60x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: GsrTopicStopped}
      - eval_time: 35m
        alertname: GsrTopicStopped
        exp_alerts:
          - exp_labels: {severity: page, job: gsr}
            exp_annotations:
              summary: The input topic has had no fresh record for 15 minutes.
  - interval: 1m
    input_series:
      - {series: 'gsr_alert_kafka_up{job="gsr", instance="a"}', values: 1x5 stale _x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: GsrAlertDown}
      - eval_time: 35m
        alertname: GsrAlertDown
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: gsr alert is not being scraped, so no incident is posted.
  - interval: 1m
    input_series:
      - {series: 'gsr_alert_receiver_up{job="gsr", instance="a"}', values: 1x5 0x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: GsrReceiverFails}
      - eval_time: 35m
        alertname: GsrReceiverFails
        exp_alerts:
          - exp_labels: {severity: page, job: gsr, instance: a}
            exp_annotations:
              summary: gsr alert cannot post to a receiver.
