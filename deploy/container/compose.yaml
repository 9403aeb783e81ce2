# The whole chain, on simulated sensors: docker compose -f deploy/container/compose.yaml up --build
# The map is then at http://127.0.0.1:9469 and Grafana at http://127.0.0.1:3000.
# Nothing here asks for a password, so every port is published on loopback only.
name: fusiond

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-built-here: &built-here
  build:
    context: ../..
    dockerfile: deploy/container/Dockerfile
  init: true
  depends_on: [mosquitto]

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

  fusiond:
    <<: [*confined, *built-here]
    ports: ["127.0.0.1:9469:9469"]
    volumes:
      # The folder, not the file: an editor replaces a file, which a mount of it would not follow.
      - ./site:/etc/fusiond:ro
      - state:/var/lib/fusiond
      - compiled:/var/cache/fusiond

  simulator:
    <<: [*confined, *built-here]
    entrypoint: [sensor-sim]
    command: [demo, --mqtt, "mqtt://mosquitto:1883", --batch]
    healthcheck:
      disable: true

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - metrics:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fusiond.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  compiled:
  grafana:
  metrics:
  state:
