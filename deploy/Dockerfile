# From the root of the checkout, either compile the node:
#
#   docker build -f deploy/Dockerfile --build-arg VERSION=v1.0.0 -t transnet .
#
# or take a binary that deploy/release.sh has made, which needs no base image:
#
#   docker build -f deploy/Dockerfile --build-arg ORIGIN=release --build-arg BINARY=dist/transnet-v1.0.0-linux-amd64 -t transnet .
ARG ORIGIN=source

FROM golang:1.26 AS source
ARG VERSION=dev
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /transnet ./cmd/transnet
WORKDIR /empty

FROM scratch AS release
ARG BINARY
COPY --chmod=755 $BINARY /transnet
WORKDIR /empty

FROM $ORIGIN AS origin

FROM scratch
COPY --from=origin /transnet /transnet
COPY --from=origin --chown=65532:65532 /empty /data
# An import over HTTP is kept here while it is checked.
COPY --from=origin --chown=65532:65532 /empty /tmp
USER 65532:65532
ENV TRANSNET_DATA_DIR=/data
VOLUME /data
EXPOSE 4711/tcp 4711/udp
ENTRYPOINT ["/transnet"]
CMD ["run"]
