#!/bin/sh
# Compiles bpf/ for both byte orders. Run it through "go generate".
set -eu
hash=$(cat bpf/* | sha256sum | cut -c1-64)
exec go tool bpf2go -tags linux bpf bpf/forward.c -- \
	-mcpu=v3 -Wall -Werror "-I/usr/include/$(uname -m)-linux-gnu" "-DSOURCE_HASH=\"$hash\""
