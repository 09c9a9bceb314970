package mcast

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/autorp"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// AutoRP gives a router its roles in Auto-RP, which has no IPv6. Its zero value gives none.
type AutoRP struct {
	// Listen has the router learn mappings, and flood 224.0.1.39 and 224.0.1.40. The other roles imply it.
	Listen bool
	// Agents holds those whose mappings count. An empty list allows all.
	Agents []netip.Prefix
	// Interval is that of the router's own messages, or zero for 60 seconds. Scope is their TTL, or zero for 32.
	Interval time.Duration
	Scope    uint8

	Candidates []AutoRPCandidate
	// Agent, unless it is the zero Addr, is the router's own address as a mapping agent.
	Agent netip.Addr
	// Accept holds the announcements that count. An empty list allows all.
	Accept []AutoRPRule
}

// An AutoRPCandidate offers the mapping agents an RP.
type AutoRPCandidate struct {
	// Source is where its announcements come from. The zero Addr stands for Address, or if
	// that is a phantom for another of the router's.
	Address, Source netip.Addr
	// Deny holds the negative prefixes, whose groups are dense.
	Groups, Deny []netip.Prefix
	Bidir        bool
}

// An AutoRPRule allows some RPs the ranges inside Groups, or all if that is empty.
type AutoRPRule struct {
	RPs    netip.Prefix
	Groups []netip.Prefix
}

func (a AutoRP) settings() *autorp.Settings {
	return &autorp.Settings{
		Listen: a.Listen, Agents: a.Agents, Interval: a.Interval, Scope: a.Scope, Agent: a.Agent,
		Candidates: convert(a.Candidates, func(c AutoRPCandidate) autorp.Candidate { return autorp.Candidate(c) }),
		Accept:     convert(a.Accept, func(r AutoRPRule) autorp.Rule { return autorp.Rule(r) }),
	}
}

func (e *Engine) autoRP() *autorp.Router {
	return protocol.Find[*autorp.Router](e.instances[family.IPv4].Protocols())
}
