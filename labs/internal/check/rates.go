package check

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/survey"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// rateInterval lies between the two readings.
const rateInterval = 2 * time.Second

// A counter is that of an interface, or of a forwarding entry.
type counter struct {
	node, device string
	vrf          string
	group        netip.Prefix
	source       netip.Addr
}

// A reading is of all counters. Each has its own time, since a large lab takes a while to read.
type reading struct {
	counts map[counter]status.Usage
	// at has the times by a counter's node and device.
	at map[topology.Endpoint]time.Time
}

// Rates reads the counters twice. Unless group is the zero Addr, only the entries that forward it count.
func (c *Checker) Rates(ctx context.Context, group netip.Addr) (*survey.Rates, error) {
	before, err := c.readCounters(ctx, group)
	if err == nil {
		err = pause(ctx, rateInterval)
	}
	if err != nil {
		return nil, err
	}
	after, err := c.readCounters(ctx, group)
	return after.since(before), err
}

func (now reading) since(before reading) *survey.Rates {
	rates := &survey.Rates{Accepted: map[string]survey.Rate{}, Sent: map[topology.Endpoint]survey.Rate{}}
	for key, count := range now.counts {
		end, old := topology.Endpoint{Node: key.node, Interface: key.device}, before.counts[key]
		if count.Packets < old.Packets || count.Bytes < old.Bytes { // it was made anew
			old = status.Usage{}
		}
		seconds := now.at[end].Sub(before.at[end]).Seconds()
		rate := survey.Rate{Packets: float64(count.Packets-old.Packets) / seconds, Bits: 8 * float64(count.Bytes-old.Bytes) / seconds}
		if key.device != "" {
			rates.Sent[end] = rate
			continue
		}
		sum := rates.Accepted[key.node]
		rates.Accepted[key.node] = survey.Rate{Packets: sum.Packets + rate.Packets, Bits: sum.Bits + rate.Bits}
	}
	return rates
}

func (c *Checker) readCounters(ctx context.Context, group netip.Addr) (reading, error) {
	now := reading{map[counter]status.Usage{}, map[topology.Endpoint]time.Time{}}
	for _, r := range c.routers {
		if r.socket == "" || !r.whole() {
			continue
		}
		if err := now.addEntries(ctx, r, group); err != nil {
			return now, err
		}
	}
	for _, n := range c.lab.Nodes {
		if ns := c.namespace(n.Name); ns.Exists() && !n.IsMachine() {
			if err := ns.Netlink(func(h *netlink.Handle) error { now.addInterfaces(h, n); return nil }); err != nil {
				return now, fmt.Errorf("on %s: %w", n.Name, err)
			}
		}
	}
	return now, nil
}

// addInterfaces passes over those that are not there, as when a vendor's router has renamed them.
func (now reading) addInterfaces(h *netlink.Handle, n *topology.Node) {
	for _, device := range n.Interfaces {
		if link, err := h.LinkByName(device); err == nil && link.Attrs().Statistics != nil {
			sent := link.Attrs().Statistics
			now.counts[counter{node: n.Name, device: device}] = status.Usage{Packets: sent.TxPackets, Bytes: sent.TxBytes}
			now.at[topology.Endpoint{Node: n.Name, Interface: device}] = time.Now()
		}
	}
}

func (now reading) addEntries(ctx context.Context, r *router, group netip.Addr) error {
	for _, vrf := range append(r.vrfs(ctx), status.VRF{}) {
		answer, err := r.show(ctx, control.Query{Topic: status.Routes, VRF: vrf.Name, Groups: netip.PrefixFrom(group, group.BitLen())})
		if err != nil && vrf.Name == "" { // another may be waiting for its device
			return err
		}
		// A range's entry carries other groups too, and carries this one only if that has no entry.
		hasOwn := group.IsValid() && slices.ContainsFunc(answer.Routes, func(e status.Route) bool { return e.Group.IsSingleIP() })
		for _, e := range answer.Routes {
			if !hasOwn || e.Group.IsSingleIP() {
				now.counts[counter{node: r.name, vrf: vrf.Name, group: e.Group, source: e.Source}] = e.Usage
			}
		}
	}
	now.at[topology.Endpoint{Node: r.name}] = time.Now()
	return nil
}
