package status

import "net/netip"

// WireGuard is what decides which packets pass such a link.
type WireGuard struct {
	Peers []WireGuardPeer `json:"peers"`
	// Refused counts the packets, of any kind, that have come from a source which their peer is not allowed.
	Refused uint64 `json:"refused"`
}

// A WireGuardPeer is one far end of such a link.
type WireGuardPeer struct {
	PublicKey  string         `json:"public_key"`
	AllowedIPs []netip.Prefix `json:"allowed_ips"`
	// Handshake is the time since the last one, and absent if there has been none.
	Handshake *Seconds `json:"handshake_seconds,omitempty"`
}

// PeerOf returns the one that is allowed the longest prefix with an address, or nil.
func (w *WireGuard) PeerOf(addr netip.Addr) (peer *WireGuardPeer) {
	longest := -1
	for i, p := range w.Peers {
		for _, allowed := range p.AllowedIPs {
			if allowed.Contains(addr) && allowed.Bits() > longest {
				peer, longest = &w.Peers[i], allowed.Bits()
			}
		}
	}
	return peer
}
