// Package firewall finds the netfilter chains that an operator would expect forwarded
// multicast to pass. It changes nothing.
package firewall

import (
	"errors"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// A Chain has rules, or drops by its policy.
type Chain struct {
	// Name is for people, as in "nftables inet filter forward".
	Name string
	// devices is nil for a forward chain. A name that ends in * is a prefix.
	devices []string
	// family is netfilter's number for it.
	family byte
}

// Sees reports whether packets of IPv6, or else of IPv4, can pass the chain.
func (c Chain) Sees(ipv6 bool) bool {
	return c.family != unix.NFPROTO_IPV4 && ipv6 || c.family != unix.NFPROTO_IPV6 && !ipv6
}

// IsForward is false for a chain on the ingress or egress of some interfaces.
func (c Chain) IsForward() bool { return c.devices == nil }

// IsOn reports whether a chain is on the ingress or egress of an interface.
func (c Chain) IsOn(name string) bool {
	return slices.ContainsFunc(c.devices, func(device string) bool {
		prefix, wild := strings.CutSuffix(device, "*")
		return device == name || wild && strings.HasPrefix(name, prefix)
	})
}

// A Reader is ready as its zero value, and safe for concurrent use.
type Reader struct {
	mu sync.Mutex
	// nft is what nftables had in that generation of its rules.
	nft        []Chain
	generation uint32
}

// Chains lists those of nftables, which iptables-nft also uses, and of iptables-legacy. It may
// wait for the kernel. With an error it still returns what it could read. Those that only
// IPv6 passes are left out without withIPv6.
func (r *Reader) Chains(withIPv6 bool) ([]Chain, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	nftErr := r.readNftables()
	legacy, err := iptables.read()
	chains := slices.Concat(r.nft, legacy)
	if !withIPv6 {
		return slices.DeleteFunc(chains, func(c Chain) bool { return !c.Sees(false) }), errors.Join(nftErr, err)
	}
	legacy, err6 := ip6tables.read()
	return append(chains, legacy...), errors.Join(nftErr, err, err6)
}
