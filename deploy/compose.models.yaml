# Add to compose.yaml with a second -f.
services:
  bmdr:
    environment:
      BMDR_MODELS: /models
    volumes:
      - type: bind
        source: ${BMDR_MODELS_DIR:?the absolute path of a registry}
        target: /models
        read_only: true
        bind: {create_host_path: false}
