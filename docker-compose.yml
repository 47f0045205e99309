services:
  spanseek:
    build:
      context: .
      dockerfile: docker/Dockerfile
      args:
        REQUIREMENTS: ${SPANSEEK_REQUIREMENTS:-formats}
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      - SPANSEEK_WORKERS
      - SPANSEEK_ENCODERS
      - SPANSEEK_API_KEY
      - SPANSEEK_READ_ONLY_API_KEY
      - SPANSEEK_ALLOWED_HOSTS=${SPANSEEK_ALLOWED_HOSTS:-spanseek}
    volumes:
      - data:/data
      - cache:/var/cache/spanseek
    restart: unless-stopped
    logging:
      driver: json-file
      options: {max-size: 20m, max-file: "5"}
    stop_grace_period: 60s
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  cache:
  data:
