#!/bin/sh
# Compiles bpf/ for both byte orders. Run it through "go generate".
set -eu
hash=$(cat bpf/* | sha256sum | cut -c1-64)
go tool bpf2go -tags linux bpf bpf/forward.c -- \
	-mcpu=v3 -Wall -Werror "-I/usr/include/$(uname -m)-linux-gnu" "-DSOURCE_HASH=\"$hash\""

# Of the bindings only the C types are used, and they are the same for both byte orders.
sed -e 's|^//go:build .*|//go:build linux|' -e '/^import (/,/^)/c import "structs"' -e '/^\/\/ Names of all/,$d' bpf_bpfel.go | gofmt >bpf.go
for file in bpf_bpfel.go bpf_bpfeb.go; do
	sed -i -e '/^\/\/ Do not access this directly/,$b' -e '/^import (/,$d' -e 's/^package .*/&\n\nimport _ "embed"/' "$file"
done
