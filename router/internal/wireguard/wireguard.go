// Package wireguard reads which addresses the peers of a WireGuard link are allowed, from the
// kernel or from a daemon such as wireguard-go. It keeps no key but the public ones.
package wireguard

import (
	"context"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.zx2c4.com/wireguard/wgctrl"

	"github.com/phloem-router/phloem/internal/status"
)

// patience bounds the wait for a daemon, which may be stopped.
const patience = time.Second

// Read returns nil for any other link, and if it may not ask or gets no answer.
func Read(ctx context.Context, name string) *status.WireGuard {
	answer := make(chan *status.WireGuard, 1)
	go func() { answer <- read(name) }()
	select {
	case w := <-answer:
		return w
	case <-ctx.Done():
	case <-time.After(patience):
	}
	return nil
}

func read(name string) *status.WireGuard {
	link, err := netlink.LinkByName(name)
	if err != nil || link.Type() != "wireguard" && link.Type() != "tuntap" {
		return nil
	}
	client, err := wgctrl.New()
	if err != nil {
		return nil
	}
	defer func() { _ = client.Close() }()
	device, err := client.Device(name)
	if err != nil {
		return nil
	}
	w := &status.WireGuard{Peers: []status.WireGuardPeer{}}
	if counters := link.Attrs().Statistics; counters != nil {
		w.Refused = counters.RxFrameErrors
	}
	for _, p := range device.Peers {
		peer := status.WireGuardPeer{PublicKey: p.PublicKey.String(), AllowedIPs: []netip.Prefix{}}
		if !p.LastHandshakeTime.IsZero() {
			peer.Handshake = new(status.SecondsOf(time.Since(p.LastHandshakeTime)))
		}
		for _, allowed := range p.AllowedIPs {
			if prefix, err := netip.ParsePrefix(allowed.String()); err == nil {
				peer.AllowedIPs = append(peer.AllowedIPs, prefix)
			}
		}
		w.Peers = append(w.Peers, peer)
	}
	return w
}
