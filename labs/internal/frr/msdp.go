package frr

import "github.com/phloem-router/phloem/internal/status"

func (s *session) msdp() *status.MSDPState {
	var peers map[string]struct{ State string }
	var cache map[string]map[string]struct{ RP string }
	s.json(s.daemon, s.show("msdp peer"), &peers)
	s.json(s.daemon, s.show("msdp sa"), &cache)
	state := &status.MSDPState{}
	for _, peer := range keys(peers) {
		state.Peers = append(state.Peers, status.MSDPPeer{Address: address(peer), State: peers[peer].State})
	}
	for _, group := range keys(cache) {
		for _, source := range keys(cache[group]) {
			rp := address(cache[group][source].RP) // "-" for one that no peer has announced
			state.Cache = append(state.Cache, status.SourceActive{Group: address(group), Source: address(source), RP: rp, Local: !rp.IsValid()})
		}
	}
	return state
}
