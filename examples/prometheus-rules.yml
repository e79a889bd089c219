# Alert rules for the /metrics of 'dcmconf web'. Adjust the times to the monitor's interval.
groups:
  - name: dcmconf
    rules:
      - alert: DicomDestinationDown
        expr: dcmconf_ae_failure and ignoring (cause) dcmconf_ae_callers > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.title }} on {{ $labels.device }} is down: {{ $labels.cause }}"
      # Scanners are switched off at night, so one that nobody calls gets a day.
      - alert: DicomAEDown
        expr: dcmconf_ae_up == 0 and dcmconf_ae_callers == 0
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.title }} on {{ $labels.device }} has been down for a day"
      - alert: DicomMonitorSilent
        expr: time() - dcmconf_round_timestamp_seconds > 20 * 60 or absent(dcmconf_round_timestamp_seconds)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The DICOM monitor gives no recent results
      - alert: DicomDirectoryDown
        expr: dcmconf_directory_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The DICOM configuration directory does not answer
      - alert: DicomCertificateExpiring
        expr: dcmconf_ae_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.title }} expires within 30 days"
