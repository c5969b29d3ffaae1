# Add to compose.yaml with a second -f. The folder is mounted whole, so renewed files show.
services:
  bmdr:
    environment:
      BMDR_TLS_CERT: /etc/bmdr/tls/tls.crt
      BMDR_TLS_KEY: /etc/bmdr/tls/tls.key
    volumes:
      - type: bind
        source: ${BMDR_TLS_DIR:?the absolute path of a folder with tls.crt and tls.key}
        target: /etc/bmdr/tls
        read_only: true
        bind: {create_host_path: false}
