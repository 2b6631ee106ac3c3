# One Tempo process on local disk, for compose.yaml.

server:
  http_listen_port: 3200

distributor:
  # The default of 2,048 cuts a stack trace short of the place where the exception was raised.
  max_attribute_bytes: 65536
  receivers:
    otlp:
      protocols:
        http:
          endpoint: 0.0.0.0:4318

storage:
  trace:
    backend: local
    wal:
      path: /var/tempo/wal
    local:
      path: /var/tempo/blocks

usage_report:
  reporting_enabled: false
