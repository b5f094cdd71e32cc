# Set EPF_MARKET and EPF_SERVER_TOKEN in a file .env beside this one, and run `docker compose up -d` here.
name: epf

services:
  epf:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: ["serve", "--host", "0.0.0.0", "--update", "${EPF_MARKET:?name a market, such as se3}"]
    environment:
      EPF_SERVER_TOKEN: "${EPF_SERVER_TOKEN:?give a long random text, which clients must send}"
      # Optional, and passed on only if set.
      EPF_ENTSOE_TOKEN:
      EPF_OPEN_METEO_KEY:
      EPF_WEBHOOK_URL:
    ports:
      - "8000:8000"
    volumes:
      - lake:/lake
    init: true
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  lake:
