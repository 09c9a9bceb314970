#!/bin/sh
# Compiles bpf/ for both families and both byte orders. Run it through "go generate".
set -eu
hash=$(cat bpf/* | sha256sum | cut -c1-64)
compile() {
	ipv6=$1
	shift
	go tool bpf2go -tags linux -no-global-types "$@" bpf/forward.c -- \
		-mcpu=v3 -Wall -Werror "-I/usr/include/$(uname -m)-linux-gnu" "-DSOURCE_HASH=\"$hash\"" "-DIPV6=$ipv6"
}
compile 0 -type cache_state -type channel -type counts -type decap -type drop -type entry -type id_key -type join -type link_group -type port -type port_set -type tree -type usage -type volume -type volumes bpf
compile 1 bpf6

# Of the bindings only the C types that hold no address are used, and they are the same for all four.
sed -e 's|^//go:build .*|//go:build linux|' -e '/^import (/,/^)/c import "structs"' -e '/^\/\/ Names of all/,$d' bpf_bpfel.go | gofmt >bpf.go
for file in bpf_bpfel.go bpf_bpfeb.go bpf6_bpfel.go bpf6_bpfeb.go; do
	sed -i -e '/^\/\/ Do not access this directly/,$b' -e '/^import (/,$d' -e 's/^package .*/&\n\nimport _ "embed"/' "$file"
done
