package expect

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// MSDP holds if the routers' sessions, or those with Peer, are in one state.
type MSDP struct {
	At
	Peer        netip.Addr
	Established bool
}

// SourceActive holds if each router has the channel in its SA cache, from the RP unless that is zero.
type SourceActive struct {
	At
	Channel
	RP netip.Addr
}

func (r *reader) msdp(at yamlfile.Node) MSDP {
	m := at.Mapping("at", "peer", "state")
	peer, _ := m.Get("peer").Addr()
	state, _ := m.Require("state").Choice("a state", "established", "down")
	return MSDP{r.at(m), peer, state == "established"}
}

func (r *reader) sourceActive(at yamlfile.Node) SourceActive {
	m := at.Mapping("at", "group", "source", "rp")
	m.Require("source")
	rp, _ := m.Get("rp").Addr()
	return SourceActive{r.at(m), r.channel(m), rp}
}
