# Add after compose.tls.yaml, for mutual TLS. BMDR_TLS_DIR also holds the clients' authorities.
services:
  bmdr:
    environment:
      BMDR_TLS_CLIENT_CA: /etc/bmdr/tls/ca.crt
