#!/bin/sh
# Compiles bpf/ for both families and both byte orders. Run it through "go generate".
set -eu
hash=$(cat bpf/* | sha256sum | cut -c1-64)
flags="-mcpu=v3 -Wall -Werror -I/usr/include/$(uname -m)-linux-gnu -DSOURCE_HASH=\"$hash\""
types=$(printf -- '-type %s ' counts decap drop entry cache_state id_key port port_set tree usage)
# shellcheck disable=SC2086
go tool bpf2go -tags linux -no-global-types $types bpf bpf/forward.c -- $flags -DIPV6=0
# shellcheck disable=SC2086
go tool bpf2go -tags linux -no-global-types bpf6 bpf/forward.c -- $flags -DIPV6=1

# Of the bindings only the C types that hold no address are used, and they are the same for all four.
sed -e 's|^//go:build .*|//go:build linux|' -e '/^import (/,/^)/c import "structs"' -e '/^\/\/ Names of all/,$d' bpf_bpfel.go | gofmt >bpf.go
for file in bpf_bpfel.go bpf_bpfeb.go bpf6_bpfel.go bpf6_bpfeb.go; do
	sed -i -e '/^\/\/ Do not access this directly/,$b' -e '/^import (/,$d' -e 's/^package .*/&\n\nimport _ "embed"/' "$file"
done
