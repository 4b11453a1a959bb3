# Untested: this file has never been built. From the root of the checkout:
#
#   docker build -f deploy/Dockerfile --build-arg VERSION=v1.0.0 -t transnet .
FROM golang:1.26 AS build
ARG VERSION=dev
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /out/transnet ./cmd/transnet \
    && mkdir /out/data

FROM scratch
COPY --from=build /out/transnet /transnet
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
ENV TRANSNET_DATA_DIR=/data
VOLUME /data
EXPOSE 4711/tcp 4711/udp
ENTRYPOINT ["/transnet"]
CMD ["run"]
