# It shows alerts and notifies nobody. Add a receiver of your own.
route:
  receiver: nobody
  group_by: [alertname, incident]
receivers:
  - name: nobody
