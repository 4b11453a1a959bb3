#!/bin/sh
# Builds static transnet binaries, and a SHA256SUMS file for them.
#
#   deploy/release.sh [VERSION]
#
# VERSION defaults to what `git describe` says. OUT names the folder (default dist/ in the checkout),
# and TARGETS the platforms, as in TARGETS="linux/amd64 darwin/arm64".
set -eu

root=$(cd "$(dirname "$0")/.." && pwd)
version=${1:-$(git -C "$root" describe --tags --always --dirty 2>/dev/null || true)}
case $version in
'' | -* | *[!0-9A-Za-z.+_-]*)
	echo "usage: $0 VERSION (letters, digits and . + _ -)" >&2
	exit 2
	;;
esac

mkdir -p "${OUT:=$root/dist}"
out=$(cd "$OUT" && pwd)
built=
for target in ${TARGETS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64}; do
	os=${target%/*} arch=${target#*/}
	name=transnet-$version-$os-$arch
	[ "$os" = windows ] && name=$name.exe
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch \
		go build -C "$root" -trimpath -ldflags "-s -w -X main.version=$version" -o "$out/$name" ./cmd/transnet
	echo "$out/$name"
	built="$built $name"
done

cd "$out"
# shellcheck disable=SC2086 # the names have no spaces
if command -v sha256sum >/dev/null; then sha256sum $built; else shasum -a 256 $built; fi >SHA256SUMS
